"""The simulated population. No other code may import the simulator."""

import logging
from pathlib import Path

from tipoff.errors import InputError
from tipoff.inputs import table_files
from tipoff.pipelines.results import Scored
from tipoff.simulation import Population, simulate
from tipoff.store.folder import output_folder
from tipoff.workspace.base import PathLike, WorkspaceBase

log = logging.getLogger(__name__)

DEMO_USERS, DEMO_FRAUD_RATE = 5_000, 0.04


class DemoMethods(WorkspaceBase):
    def demo(self, out: PathLike | None = None) -> Scored:
        """Run on a simulated population, which the first load of other data removes again."""
        jobs, folder = self._jobs, output_folder(out)
        with jobs.running("demo"):
            return jobs.run(_simulate(DEMO_USERS, 0, DEMO_FRAUD_RATE).tables, folder, demo=True)

    @staticmethod
    def simulate(folder: PathLike, *, users: int, seed: int = 0, fraud_rate: float = 0.02) -> None:
        """Write the input tables of a simulated population, into a folder that has no tables."""
        if taken := table_files(Path(folder)):
            raise InputError(f"{taken[0]} exists already.\nGive a new or empty folder.")
        _simulate(users, seed, fraud_rate).write(Path(folder))


def _simulate(users: int, seed: int, fraud_rate: float) -> Population:
    log.info(f"Simulating {users:,} users")
    try:
        everything = dict.fromkeys(("signups", "sessions", "takeovers", "bursts", "payments"), True)
        return simulate(users, seed, fraud_rate, **everything)
    except ValueError as error:
        raise InputError(str(error)) from None
