"""What the operator's commands print."""

from __future__ import annotations

import json
from collections.abc import Mapping
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING

from tipoff.cli.console import printable
from tipoff.cli.summaries import out_of_fold, print_table
from tipoff.words import count

if TYPE_CHECKING:
    from tipoff.detectors.model_info import ModelInfo
    from tipoff.jobs.health import Status
    from tipoff.jobs.retraining import Retraining
    from tipoff.learning.evaluation import Evaluation


def print_retraining(done: Retraining) -> None:
    if done.dry_run:
        print("A dry run: nothing was changed.")
    if done.new_rows:
        print(f"New rows: {_pairs({table: f'{n:,}' for table, n in done.new_rows.items()})}.")
    print(printable(done.reason))
    if done.decision != "promoted":
        print(f"Model {done.model_version} stays in use.")
    else:
        print("It would take over." if done.dry_run else f"Model {done.model_version} takes over.")
    if done.flagged is not None:
        print(f"Flagged {count(done.flagged, 'account')}.")


def print_evaluation(evaluation: Evaluation, out: Path) -> None:
    for replay in evaluation.replays:
        print(printable(f"{replay.sentence} {replay.comparison}"), end="\n\n")
        table = replay.table()
        print_table(table.columns, table.rows())
        print(printable(" ".join([replay.description, *replay.notes])), end="\n\n")
    if evaluation.protocols:
        headline = evaluation.headline()
        print("Accounts")
        print_table(headline.columns, headline.rows())
    for section in evaluation.sections:
        print(f"\n{section.title}")
        print_table(section.headline.columns, section.headline.rows)
        for note in section.notes:
            print(printable(note))
    for warning in evaluation.warnings:
        print()
        print(printable(warning))
    print(f"\nWrote {out / 'evaluation.html'} and {out / 'evaluation.json'}.")


def print_models(models: list[ModelInfo], as_json: bool) -> None:
    if as_json:
        print(json.dumps([model.model_dump(mode="json") for model in models], indent=2))
    elif not models:
        print("There is no model yet. Run `tipoff train`, or `tipoff run DIR`.")
    for model in [] if as_json else reversed(models):
        window = f"{_day(model.data_from)} to {_day(model.as_of)}" if model.as_of else "no times"
        aucs = {name: f"{auc:.3f} ({fraud:,} fraud)" for name, fraud, _, auc in out_of_fold(model)}
        print(f"Model {model.version}{' (in use)' if model.in_use else ''}")
        print(f"  trained    {_minute(model.trained_at)}{', with --gnn' if model.gnn else ''}")
        print(f"  data       {window}")
        print(f"  AUC        {_pairs(aucs) or 'none: it ranks without labels'}")
        print(printable(f"  settings   {_pairs(model.settings)}"))
        print(f"  libraries  {_pairs(model.libraries)}")


def print_status(status: Status) -> None:
    print("All is well." if status.healthy else f"{count(len(status.warnings), 'warning')}:")
    for warning in status.warnings:
        print(printable(f"  - {warning}"))
    print(f"\nModel in use   {status.model_version or 'none'}")
    if status.scored_at:
        until = f", on data up to {_day(status.data_until)}" if status.data_until else ""
        print(f"Last scored    {_minute(status.scored_at)}{until}")
    if arrivals := {table: _minute(time) for table, time in status.last_new_rows.items()}:
        print(f"Last new rows  {_pairs(arrivals)}")
    if verdicts := status.verdicts:
        expected = f" ({verdicts.expected:.0%} expected)" if verdicts.expected else ""
        decided = count(verdicts.fraud + verdicts.normal, "flagged account")
        print(f"Precision      {verdicts.precision:.0%} of {decided} decided in 30 days{expected}")
    if status.webhooks_waiting is not None:
        print(f"Webhooks       {status.webhooks_waiting:,} waiting")
    if drift := status.drift:
        print()
        rows = [("Risk", drift.risk), *drift.features.items()]
        print_table(("drift in the last month", "index (over 0.25 is a shift)"), rows)
    if status.runs:
        print()
        runs = ((_minute(r.started_at), r.command, r.outcome, r.note) for r in status.runs)
        print_table(("started", "command", "outcome", "note"), runs)


def _pairs(values: Mapping[str, object]) -> str:
    return ", ".join(f"{name} {value}" for name, value in values.items() if value not in (None, []))


def _day(time: datetime | None) -> str:
    return f"{time:%Y-%m-%d}"


def _minute(time: datetime) -> str:
    return f"{time:%Y-%m-%d %H:%M} UTC"
