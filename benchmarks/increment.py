"""What a day's increment costs, and how far the risks that it keeps are from a full scoring's.

    python -m benchmarks.increment [--users 100000] [--keep DIR]
    python -m benchmarks.increment --users 25000 --days 30

The last days of a simulated population's events are held back from `tipoff run`, which starts its
own server. `tipoff retrain` then gets them one by one: the first on a server that has just started,
and then a week with the server up, so that one of the days has GDS measure the graph. With
`--days`, the result of so many increments is compared with a full scoring instead.
Increments have no labels: a day on which a challenger is trained costs that training as well.
"""

import argparse
import shutil
import tempfile
from collections.abc import Iterator
from datetime import datetime, timedelta
from itertools import pairwise
from pathlib import Path
from statistics import mean
from typing import cast

import polars as pl

from benchmarks.scale.watch import watch
from tipoff import Workspace
from tipoff.inputs import Tables
from tipoff.simulation import simulate

WEEK = 7
TIMES = {"users": "created_at", "contacts": "time", "activity": "time", "labels": "labeled_at"}


def until(tables: Tables, end: datetime) -> Tables:
    return {name: rows.filter(pl.col(TIMES[name]) <= end) for name, rows in tables.items()}


def between(tables: Tables, start: datetime, end: datetime) -> Tables:
    rows = until(tables, end).items()
    return {name: own.filter(pl.col(TIMES[name]) > start) for name, own in rows if name != "labels"}


def event_time(tables: Tables, quantile: float) -> datetime:
    times = pl.concat([tables["contacts"]["time"], tables["activity"]["time"]])
    return cast(datetime, times.quantile(quantile))


def cost(tables: Tables, folder: Path) -> Iterator[str]:
    ends = [event_time(tables, 0.97) + timedelta(days=days) for days in range(WEEK + 2)]
    days = {f"day-{n}": between(tables, *span) for n, span in enumerate(pairwise(ends))}
    for part, own in ({"history": until(tables, ends[0])} | days).items():
        (folder / part).mkdir(parents=True)
        for name, rows in own.items():
            rows.write_parquet(folder / part / f"{name}.parquet")
    options = ("--workspace", folder / "workspace", "--out", folder / "out")
    yield f"full run: {(full := watch('tipoff', 'run', folder / 'history', *options))}"
    workspace, seconds = Workspace(folder / "workspace"), []
    workspace.db_start()
    try:
        for part in days:
            yield f"{part}: {(day := watch('tipoff', 'retrain', folder / part, *options))}"
            seconds.append(day.seconds)
    finally:
        workspace.db_stop()
    yield f"With the server up, a day takes {mean(seconds[1:]) / full.seconds:.2f} of a full run."


def drift(tables: Tables, folder: Path, days: int) -> str:
    ends = [event_time(tables, 1) - timedelta(days=back) for back in range(days, -1, -1)]
    with Workspace(folder / "workspace") as workspace:
        scored = workspace.run(until(tables, ends[0]))
        for start, end in pairwise(ends):
            workspace.load(between(tables, start, end))
            scored = workspace.score()
        kept = workspace.query("MATCH (u:User) WHERE u.label IS NULL RETURN u.judged_at AS at")[
            "at"
        ]
        shutil.rmtree(workspace.path / "scores")
        shutil.rmtree(workspace.path / "features")
        both = scored.accounts.join(workspace.score().accounts, on="user_id", suffix="_full")

    def gap(name: str) -> pl.Series:
        return (both[name] - both[f"{name}_full"]).abs()

    gaps = gap("risk").to_numpy()
    horizons = pl.concat(gap(name) for name in scored.accounts.columns if "risk_day_" in name)
    return (
        f"After {days} increments, {(kept < kept.max()).sum():,} of {len(both):,} risks are of an "
        f"earlier day.\nAgainst a full scoring, risks differ by {gaps.mean():.6f} on average and "
        f"{gaps.max():.4f} at most, and those at the horizons by {horizons.max()!s} at most.\n"
        f"{(both['flagged'] != both['flagged_full']).sum()} of {both['flagged_full'].sum():,} "
        "flags differ."
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--users", type=int, default=100_000)
    parser.add_argument("--days", type=int)
    parser.add_argument("--keep", type=Path, help="Work in this folder, and leave it there.")
    options = parser.parse_args()
    tables = dict(simulate(options.users).tables)
    with tempfile.TemporaryDirectory() as name:
        folder = (options.keep or Path(name)).resolve()
        for line in [drift(tables, folder, options.days)] if options.days else cost(tables, folder):
            print(line, flush=True)


if __name__ == "__main__":
    main()
