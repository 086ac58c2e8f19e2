"""Accuracy on real data sets, with default settings.

    python -m benchmarks.accuracy DATA/tolokers DATA/wikipedia [--evaluate] [--gnn] [--out DIR]

Each folder holds `input/`, and any of these:

    answers.csv   user_id and label of held-out accounts, judged by `tipoff run`
    moments.csv   user_id, time and label, judged by `tipoff score --at`
    looks.csv     times at which to train on what was known, and rank every account with no label
    splits.csv    for --evaluate

A folder that holds `past/` and `next/` instead is loaded whole, for --replay.
"""

import argparse
import tempfile
import time
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from pathlib import Path

import polars as pl
from sklearn.metrics import roc_auc_score

from tipoff import Workspace
from tipoff.clock import micros
from tipoff.detectors.accounts.evaluation.methods import Methods, matched_by_age
from tipoff.detectors.accounts.evaluation.splits import walk_forward
from tipoff.detectors.registry import possible
from tipoff.engine.cutoffs import rule_for
from tipoff.learning.evaluation.replay import replayed
from tipoff.learning.evaluation.runner import measure

OUTLOOK = timedelta(days=90)
SAMPLE = 3_000
SHOWN = ("auc", "average_precision", "tpr_at_5")


def read(file: Path) -> pl.DataFrame:
    rows = pl.read_csv(file, infer_schema=False)
    times = (name for name in ("time", "labeled_at") if name in rows)
    return rows.with_columns(pl.col(name).str.to_datetime(time_zone="UTC") for name in times)


def figures(*splits: pl.DataFrame) -> str:
    """From `user_id`, `label` and `risk`."""
    if any(rows["risk"].has_nulls() for rows in splits):
        raise SystemExit("Some held-out accounts were not scored.")
    ready = [
        r.with_columns(fraud=pl.col("label") == "fraud", node=pl.col("user_id").hash())
        for r in splits
    ]
    return " / ".join(str(measure("", ready).metrics[name]) for name in SHOWN)


def on_answers(accounts: pl.DataFrame, answers: pl.DataFrame) -> Iterator[str]:
    rows = answers.join(accounts, on="user_id", how="left")
    yield f"risk now: {figures(rows)}"
    yield f"normal accounts flagged: {rows.filter(label='normal')['flagged'].to_numpy().mean():.1%}"
    for risks in rows.select(pl.selectors.starts_with("risk_day_")):
        reached = rows.drop_nulls(risks.name)
        auc = roc_auc_score(reached["label"] == "fraud", reached[risks.name])
        yield f"auc of {risks.name}: {auc:.3f}"


def on_moments(workspace: Workspace, moments: pl.DataFrame) -> Iterator[str]:
    rows = workspace.score_at(moments)
    yield f"at the given moments: {figures(rows)}"
    yield f"normal accounts flagged there: {_flagged(rows.filter(label='normal'))}"


def on_newcomers(workspace: Workspace, data: Path) -> Iterator[str]:
    """How many normal accounts are flagged at ten minutes, and at one of their own events."""
    users, labels = (read(next(data.glob(f"input/{name}.csv*"))) for name in ("users", "labels"))
    normal = users.join(labels.filter(label="fraud"), on="user_id", how="anti")
    if (data / "answers.csv").exists():
        normal = normal.join(read(data / "answers.csv").filter(label="normal"), on="user_id")
    normal = normal.sample(min(len(normal), SAMPLE), seed=0)
    created = pl.col("created_at").str.to_datetime(time_zone="UTC")
    young = normal.select("user_id", time=created + timedelta(minutes=10))
    events = pl.concat(
        read(file).rename({"source": "user_id"}, strict=False).select("user_id", "time")
        for name in ("transfers", "activity")
        for file in data.glob(f"input/{name}.csv*")
    ).join(normal, on="user_id", how="semi")
    shuffled = events.sample(fraction=1, shuffle=True, seed=0)
    moments = {
        "at ten minutes": young,
        "at one event of each": shuffled.unique("user_id", keep="first"),
    }
    for name, rows in moments.items():
        yield f"normal accounts flagged {name}: {_flagged(workspace.score_at(rows))}"


def _flagged(rows: pl.DataFrame) -> str:
    return f"{rows['flagged'].drop_nulls().to_numpy().mean():.1%}"


def on_looks(workspace: Workspace, data: Path, gnn: bool) -> Iterator[str]:
    """Fraud is an account labeled within the outlook, and normal is one that never is."""
    labels, users = (
        read(next((data / "input").glob(f"{name}.csv*"))) for name in ("labels", "users")
    )
    accounts, found = users.select("user_id").join(labels, on="user_id", how="left"), []
    for look in read(data / "looks.csv")["time"]:
        version = workspace.train(as_of=look, gnn=gnn).version
        soon = pl.col("labeled_at").is_between(look, look + OUTLOOK, closed="right")
        rows = accounts.filter(soon | pl.col("label").is_null()).with_columns(
            pl.col("label").fill_null("normal")
        )
        risks = workspace.score_at(rows.select("user_id", time=look), model=version)["risk"]
        found.append(rows.with_columns(risks).drop_nulls("risk"))  # the others come later
        yield f"on {look:%Y-%m-%d}: {figures(found[-1])}"
    yield f"walking forward: {figures(*found)}"


def on_splits(workspace: Workspace, data: Path, out: Path | None, gnn: bool) -> Iterator[str]:
    splits = file if (file := data / "splits.csv").exists() else None
    for protocol in workspace.evaluate(out and out / data.name, splits=splits, gnn=gnn).protocols:
        yield f"{protocol.title}: {protocol.false_positive_rate:.1%} of normal accounts flagged"
        ages = {f"tipoff at day {days}": result for days, result in protocol.horizons.items()}
        for name, result in ({r.name: r for r in protocol.methods} | ages).items():
            yield f"  {name}: {' / '.join(str(result.metrics[metric]) for metric in SHOWN)}"


def walking_forward(workspace: Workspace) -> Iterator[str]:
    """The first part of `tipoff evaluate`, without the random halves, which take far longer."""
    context = workspace._jobs.load_dataset().context
    _ = context.families, context.embedding
    splits = walk_forward(context)
    found = defaultdict(list)
    for split in splits:
        methods = Methods(split, rule_for(context.history))
        product, rival = methods.product(), methods.rival()
        found["tipoff"].append(matched_by_age(product.filter("headline")))
        found["plain XGBoost on counts"] += [] if rival is None else [matched_by_age(rival)]
        at_120 = product.filter(horizon_days=120)
        found["tipoff at day 120"] += [at_120] * (at_120["fraud"].n_unique() == 2)
    for name, parts in found.items():
        if parts:
            result, normal = measure(name, parts), pl.concat(parts).filter(~pl.col("fraud"))
            flagged = (
                f"; {normal['flagged'].to_numpy().mean():.1%} flagged"
                if "flagged" in normal
                else ""
            )
            yield f"forward, {name}: {' / '.join(str(result.metrics[m]) for m in SHOWN)}{flagged}"


def replaying(workspace: Workspace, options: argparse.Namespace) -> Iterator[str]:
    """The replays of `tipoff evaluate` alone, for each seed and at several efforts."""
    dataset, until = workspace._jobs.load_dataset(), options.until.replace(tzinfo=UTC)
    for seed in range(options.seeds):
        dataset.context.settings = dataset.settings.model_copy(update={"seed": seed})
        for detector in possible(seeded := replace(dataset)):
            if (found := detector.candidates(seeded)) is None:
                continue
            is_early = found.rows["time"] < micros(until)
            rows, scores = found.rows.filter(is_early), found.scores.filter(is_early)
            for per_day in options.replay:
                if replay := replayed(replace(found, rows=rows, scores=scores), per_day):
                    yield f"seed {seed}: {replay.sentence} {replay.comparison}"
                    yield from ("  " + " | ".join(map(str, row)) for row in replay.table().rows())


def with_dated_labels(data: Path, days: int) -> dict[str, pl.DataFrame]:
    """The tables with every label, held-out ones too, dated at this age."""
    tables = {file.name.partition(".")[0]: read(file) for file in (data / "input").iterdir()}
    labels = pl.concat([tables["labels"], read(data / "answers.csv")]).join(
        tables["users"], "user_id"
    )
    created = pl.col("created_at").str.to_datetime(time_zone="UTC")
    dated = labels.select("user_id", "label", labeled_at=created + timedelta(days))
    return tables | {"labels": dated}


def on_set(workspace: Workspace, data: Path, options: argparse.Namespace) -> Iterator[str]:
    if (data / "past").exists():  # a set with a label on each transfer
        workspace.load(data / "past")
        workspace.load(data / "next")
    else:
        workspace.load(with_dated_labels(data, options.dated) if options.dated else data / "input")
    if options.newcomers:
        workspace.train()
        yield f"expected: {workspace.score().threshold}"
        yield from on_newcomers(workspace, data)
        return
    if options.replay:
        yield from replaying(workspace, options)
        return
    if options.forward or options.dated:
        yield from walking_forward(workspace)
        return
    if (data / "looks.csv").exists():
        yield from on_looks(workspace, data, options.gnn)
    if (data / "answers.csv").exists():
        workspace.train(gnn=options.gnn)
        scored = workspace.score(options.out and options.out / data.name)
        yield from on_answers(scored.accounts, read(data / "answers.csv"))
    if (data / "moments.csv").exists():
        yield from on_moments(workspace, read(data / "moments.csv"))
    if options.evaluate:
        yield from on_splits(workspace, data, options.out, options.gnn)


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("sets", nargs="+", type=Path)
    parser.add_argument("--evaluate", action="store_true", help="also run `tipoff evaluate`")
    parser.add_argument(
        "--replay", type=int, nargs="+", metavar="N", help="only replay, at these reviews a day"
    )
    parser.add_argument("--seeds", type=int, default=1, help="how many, for --replay")
    parser.add_argument(
        "--until", type=datetime.fromisoformat, default="9999-01-01", help="where --replay ends"
    )
    parser.add_argument("--forward", action="store_true", help="only walk forward")
    parser.add_argument(
        "--dated", type=int, metavar="DAYS", help="that, with labels dated at this age"
    )
    parser.add_argument("--newcomers", action="store_true", help="only count false alarms by age")
    parser.add_argument("--gnn", action="store_true", help="with the graph network")
    parser.add_argument("--out", type=Path, help="where to keep the output files")
    parser.add_argument("--keep", type=Path, help="where to keep the workspaces, for their caches")
    options = parser.parse_args()
    for data in options.sets:
        began = time.monotonic()
        print(f"\n{data.name} (AUC / average precision / caught at 5% false positives)")
        with (
            tempfile.TemporaryDirectory() as folder,
            Workspace(Path(options.keep or folder) / data.name) as workspace,
        ):
            for line in on_set(workspace, data, options):
                print(line, flush=True)
        print(f"{time.monotonic() - began:.0f} s")


if __name__ == "__main__":
    main()
