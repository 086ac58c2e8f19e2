"""What the commands print."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from tipoff.cli.console import console, printable
from tipoff.words import count, listing

if TYPE_CHECKING:
    from tipoff.detectors.accounts.explanation import Explanation
    from tipoff.detectors.model_info import ModelInfo
    from tipoff.jobs.results import Scored
    from tipoff.learning.threshold import Threshold
    from tipoff.review.cypher.results import QueryResult
    from tipoff.review.last_month import LastMonth
    from tipoff.store.loading import Loaded

TOP_CASES = 8
SCORE_KINDS = {"probability": "a probability", "rank": "a rank, not a probability"}


def print_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    from rich import box
    from rich.table import Table

    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    for title in header:
        table.add_column(printable(title), overflow="fold")
    for row in rows:
        table.add_row(*("" if cell is None else printable(str(cell)) for cell in row))
    console().print(table)


def print_tables(loaded: Loaded) -> None:
    rows = ((name, f"{n:,}", f"{loaded.new_rows[name]:,}") for name, n in loaded.rows.items())
    print_table(("table", "rows", "new or changed"), rows)


def print_model(model: ModelInfo) -> None:
    if rows := [(name, f"{f:,}", f"{n:,}", f"{auc:.3f}") for name, f, n, auc in out_of_fold(model)]:
        print(f"Model {model.version}, on its training labels:")
        print_table(("judges", "fraud", "normal", "AUC, out of fold"), rows)
        print("For the figures to expect in use, run `tipoff evaluate`.\n")
    if model.warning:
        print(f"{model.warning}\n")
    ranked = [
        each.title or name
        for name, each in model.detectors.items()
        if each.score_kind == "rank" and each.rows and each.auc is None
    ]
    if model.score_kind == "rank" and model.accounts is None:
        ranked.insert(0, "accounts")
    if ranked:
        print(
            f"Model {model.version} ranks {listing(ranked)} by how unusual they are, "
            "without labels of fraud."
        )


def out_of_fold(model: ModelInfo) -> list[tuple[str, int, int, float]]:
    """What each model judges, its fraud and normal examples, and its AUC."""
    found = [("accounts", model.accounts)] if model.accounts else []
    rows = [(name, each.fraud, each.normal, each.auc) for name, each in found]
    rows += [
        (
            f"accounts at day {each.days}" if each.days else "accounts",
            each.fraud,
            each.normal,
            each.auc,
        )
        for each in model.horizons
        if not found or (each.days and each.auc != rows[0][3])
    ]
    rows += [(d.title or name, d.fraud, d.normal, d.auc) for name, d in model.detectors.items()]
    return [(name, fraud, normal, auc) for name, fraud, normal, auc in rows if auc is not None]


def print_scores(scored: Scored, out: Path | str | None) -> None:
    if scored.model.horizons:
        _print_accounts(scored)
    for line in scored.summaries:
        print(printable(line))
    if out:
        print(f"Wrote {listing(scored.files)} to {out}.")
    if not scored.published:
        print("The queue and the stored scores are as they were.")
    elif len(scored.accounts):
        top = next(iter(scored.reviewable["user_id"]), scored.accounts[0, "user_id"])
        print(printable(f"To see why: tipoff explain {top}"))


def _print_accounts(scored: Scored) -> None:
    accounts = scored.accounts
    cases = scored.reviewable.head(TOP_CASES)
    if len(cases):
        print("The riskiest accounts that have no label yet:")
        shown = cases.select("user_id", "risk", "reasons").rows()
        rows = ((user_id, f"{risk:.3f}", reasons) for user_id, risk, reasons in shown)
        print_table(("account", scored.model.score_kind, "why"), rows)
    flagged, new = accounts["flagged"].sum(), (accounts["flagged"] & ~scored.labeled).sum()
    total = count(scored.total or len(accounts), "account")
    print(f"\nFlagged {flagged:,} of {total}; {new:,} have no label yet.")
    print(expectation(scored.threshold))


def print_explanation(account: Explanation) -> None:
    status = "flagged" if account.flagged else "not flagged"
    print(printable(f"{account.user_id}: risk {account.risk:.3f}, {status}"))
    kind = SCORE_KINDS[account.score_kind]
    when = f" as of {account.cutoff:%Y-%m-%d %H:%M} UTC" if account.cutoff else ""
    print(f"By model {account.model_version}{when}. The risk is {kind}.")
    if account.idle_since:
        print(
            f"It is idle: nothing has happened on or near it since {account.idle_since:%Y-%m-%d}, "
            "so it is not flagged whatever its risk."
        )
    for reason in account.top_reasons:
        print(printable(f"  - {reason}"))
    if account.likely_type:
        print(printable(f"If it is fraud, the likely type is {account.likely_type}."))
    if history := account.risk_by_horizon:
        print("Risk by age: " + ", ".join(f"{r:.3f} at day {d}" for d, r in history.items()) + ".")
    raising = [reason for reason in account.reasons if reason.weight > 0][:8]
    lowering = [reason for reason in reversed(account.reasons) if reason.weight < 0][:4]
    for title, reasons in (("raises the risk", raising), ("lowers the risk", lowering)):
        if reasons:
            print()
            rows = ((f"{reason.weight:+.2f}", reason.family, reason.sentence) for reason in reasons)
            print_table(("weight", "evidence", f"what {title}"), rows)


def print_last_month(month: LastMonth | None) -> None:
    if month:
        print("\nThe last 30 days")
        for sentence in month.summary:
            print(f"  {sentence}")


def print_rows(result: QueryResult) -> None:
    from tipoff.review.cypher.results import as_text

    print_table(result.columns, ([as_text(value) for value in row] for row in result.rows))


def expectation(threshold: Threshold) -> str:
    if threshold.recall is None:
        return "Each risk is a rank, not a probability, so the precision is unknown."
    if threshold.precision is None:
        return "No labeled account is above this threshold, so the expected precision is unknown."
    expected = (
        f"Expect {threshold.recall:.0%} of the fraud that is still to be found among the flags, "
        f"{threshold.false_positive_rate:.1%} of normal accounts, "
        f"and a precision of {threshold.precision:.0%}.\nThe threshold is {threshold.risk:.3g}"
    )
    if (highest := max(threshold.by_age)) > threshold.risk:
        expected += f", and up to {highest:.3g} at ages at which normal accounts look riskier"
    if threshold.is_no_better_than_chance:
        expected += (
            ".\nThat is no better than flagging at random, so do not act on these flags. "
            "`tipoff evaluate` shows what the model can tell"
        )
    return f"{expected}."
