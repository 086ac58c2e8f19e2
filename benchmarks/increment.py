"""What a day's increment costs, as a share of a full run.

    python -m benchmarks.increment [--users 100000]

The newest 1% of a simulated population's events is held back from `tipoff run`, and then given to
`tipoff retrain`. Each is a process of its own, which starts and stops the embedded server. The
increment has no labels: a day on which a challenger is trained costs that training as well.
"""

import argparse
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import polars as pl

from tipoff.simulation import simulate

TIMES = {"users": "created_at", "contacts": "time", "activity": "time", "labels": "labeled_at"}


def write_exports(users: int, folder: Path) -> None:
    tables = simulate(users).tables
    then = pl.concat([tables["contacts"]["time"], tables["activity"]["time"]]).quantile(0.99)
    for name, rows in tables.items():
        early = pl.col(TIMES[name]) <= then
        for part, chosen in (("history", early), ("increment", ~early)):
            (folder / part).mkdir(exist_ok=True)
            if (part, name) != ("increment", "labels"):
                rows.filter(chosen).write_parquet(folder / part / f"{name}.parquet")


def seconds(*arguments: str, folder: Path) -> float:
    began = time.monotonic()
    subprocess.run([sys.executable, "-m", "tipoff", *arguments], cwd=folder, check=True)
    return time.monotonic() - began


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--users", type=int, default=100_000)
    with tempfile.TemporaryDirectory() as name:
        folder, own = Path(name), ("--workspace", "workspace", "--out", "out")
        write_exports(parser.parse_args().users, folder)
        full = seconds("run", "history", *own, folder=folder)
        daily = seconds("retrain", "increment", *own, folder=folder)
    print(f"\nfull run {full:.0f} s, increment {daily:.0f} s: {daily / full:.2f} of it")


if __name__ == "__main__":
    main()
