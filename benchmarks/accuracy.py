"""Accuracy on real data sets, with default settings.

    python -m benchmarks.accuracy DATA/tolokers DATA/ethereum [--evaluate] [--gnn]

Each folder holds `input/`, the held-out `answers.csv`, and for --evaluate `splits.csv`.
"""

import argparse
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import polars as pl
from sklearn.metrics import roc_auc_score

from tipoff import Workspace
from tipoff.evaluation.metrics import measure


def on_answers(accounts: pl.DataFrame, answers: pl.DataFrame) -> Iterator[str]:
    rows = answers.join(accounts, on="user_id", how="left").with_row_index("node")
    rows = rows.with_columns(fraud=pl.col("label") == "fraud")
    if rows["risk"].has_nulls():
        raise SystemExit("Some accounts in answers.csv were not scored.")
    for name, estimate in measure("run", [rows]).metrics.items():
        yield f"{name}: {estimate}"
    yield f"normal accounts flagged: {rows.filter(~pl.col('fraud'))['flagged'].mean()!s:.5}"
    for risks in rows.select(pl.selectors.starts_with("risk_day_")):
        reached = rows.drop_nulls(risks.name)
        yield f"auc of {risks.name}: {roc_auc_score(reached['fraud'], reached[risks.name]):.3f}"


def on_splits(workspace: Workspace, data: Path, out: Path | None, gnn: bool) -> Iterator[str]:
    report = out and out / data.name
    for protocol in workspace.evaluate(report, splits=data / "splits.csv", gnn=gnn).protocols:
        yield f"{protocol.title}: {protocol.false_positive_rate:.1%} of normal accounts flagged"
        ages = {f"tipoff at day {days}": result for days, result in protocol.horizons.items()}
        for name, result in ({r.name: r for r in protocol.methods} | ages).items():
            figures = (result.metrics[m] for m in ("auc", "average_precision", "tpr_at_5"))
            yield f"  {name}: {' / '.join(map(str, figures))}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sets", nargs="+", type=Path)
    parser.add_argument("--evaluate", action="store_true", help="also the means over splits.csv")
    parser.add_argument("--gnn", action="store_true", help="also evaluate the graph network")
    parser.add_argument("--out", type=Path, help="where to keep the evaluation's reports")
    options = parser.parse_args()
    for data in options.sets:
        answers = pl.read_csv(data / "answers.csv", infer_schema=False)
        with tempfile.TemporaryDirectory() as folder, Workspace(folder) as workspace:
            began = time.monotonic()
            accounts = workspace.run(data / "input").accounts
            print(f"\n{data.name}: tipoff run, {time.monotonic() - began:.0f} s")
            print(*on_answers(accounts, answers), sep="\n", flush=True)
            if options.evaluate or options.gnn:
                print(*on_splits(workspace, data, options.out, options.gnn), sep="\n", flush=True)


if __name__ == "__main__":
    main()
