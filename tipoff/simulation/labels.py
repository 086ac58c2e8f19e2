"""When fraud is found out: usually months after sign-up, and sometimes never."""

import numpy as np
import polars as pl
from numpy.random import Generator

from tipoff.simulation.clock import END, Times, after
from tipoff.simulation.kinds import KINDS
from tipoff.simulation.people import People

NEVER_CAUGHT = 0.06
CAUGHT_EARLY = 0.15
LATE_DAYS = 120


def draw_bans(rng: Generator, people: People) -> Times:
    """When each account is labeled and falls silent, or END if not within the year."""
    size = len(people)
    early = rng.uniform(3, LATE_DAYS, size)
    late = LATE_DAYS + rng.gamma(2, 20, size)
    labeled_at = after(people.created_at, np.where(rng.random(size) < CAUGHT_EARLY, early, late))
    caught = people.is_fraud & (rng.random(size) >= NEVER_CAUGHT)
    return np.where(caught, np.minimum(labeled_at, END), END)


def true_labels(people: People) -> pl.DataFrame:
    """Columns user_id, label and fraud_type for every account, caught or not."""
    is_fraud = pl.lit(pl.Series(people.is_fraud))
    kind_names = pl.Series([kind.name for kind in KINDS]).gather(people.kind)
    return pl.select(
        user_id=people.ids,
        label=pl.when(is_fraud).then(pl.lit("fraud")).otherwise(pl.lit("normal")),
        fraud_type=pl.when(is_fraud).then(kind_names),
    )


def arrived_labels(truth: pl.DataFrame, banned_at: Times) -> pl.DataFrame:
    """The part of the truth that the service knows by the end of the year, in time order."""
    return (
        truth.with_columns(labeled_at=banned_at)
        .filter(pl.col("labeled_at") < END)
        .sort("labeled_at", maintain_order=True)
    )
