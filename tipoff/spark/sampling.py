"""Choosing the training moments, with the same result as on one machine."""

from collections.abc import Iterator
from dataclasses import dataclass

import polars as pl

from tipoff.detectors.accounts.features import FeatureContext
from tipoff.detectors.accounts.training import examples, sampling
from tipoff.detectors.accounts.training.examples import CLEARED, MIN_EXAMPLES, Examples
from tipoff.errors import InputError
from tipoff.spark.runtime.shuffle import DRIVER, Sent
from tipoff.spark.shard import Shard, context_of
from tipoff.spark.totals import Totals

MAX_FRAUD = 25_000
"""With more fraud labels, both classes are thinned alike, which leaves their mix as it was."""


@dataclass(frozen=True)
class Sampling:
    """What no shard can tell from its own examples."""

    fraud: int
    normal: int
    cleared: int

    @classmethod
    def of(cls, counts: pl.DataFrame) -> "Sampling":
        return cls(*counts.select("fraud", "normal", "cleared").sum().row(0))

    @property
    def is_enough(self) -> bool:
        return examples.are_enough(self.fraud, self.normal)

    def require_enough(self) -> None:
        if not self.is_enough:
            raise InputError(
                f"Too few labels to train on: {self.fraud:,} fraud and {self.normal:,} normal "
                f"accounts, and it takes {MIN_EXAMPLES} of each.\nGive more labels, or lower "
                "label_delay_days. Spark does not rank accounts without labels."
            )

    def share(self, totals: Totals) -> float:
        return examples.normal_share(self.fraud, self.normal, totals.settings)

    def moments(self, context: FeatureContext, totals: Totals) -> pl.DataFrame:
        """A shard's own."""
        share, keep = self.share(totals), examples.keeps_cleared(self.cleared, totals.settings)
        sample = _examples(context, totals).at_share(share, keep)
        sizes = self.fraud, round(self.normal * share)
        return sampling.training_moments(
            sample, context.history, context.horizons, totals.rule, sizes
        )


def count_examples(shard: Shard) -> Iterator[Sent]:
    found = _examples(context_of(shard.history, shard.totals), shard.totals)
    cleared = found.accounts.select(CLEARED.sum()).item()
    counts = {"fraud": [found.fraud], "normal": [found.normal], "cleared": [cleared]}
    yield Sent("examples", pl.DataFrame(counts), DRIVER)


def _examples(context: FeatureContext, totals: Totals) -> Examples:
    # These bits of the key choose neither the normal accounts' sample nor the batch.
    kept = pl.col("key") // 2**44 < 2**20 * min(1.0, MAX_FRAUD / max(totals.fraud_labels, 1))
    found = examples.labeled_accounts(context.history, totals.settings, totals.rule, totals.wait)
    return Examples(found.accounts.filter(kept))
