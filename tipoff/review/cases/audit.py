"""A random sample of the accounts that the model passed over, so that it learns from those too."""

import math
from hashlib import blake2b

import numpy as np
import polars as pl

from graphdb.connection import Graph
from graphdb.review import cases
from tipoff.settings import Settings

REASON = "Picked at random, as a check on the model."


def draw(unlabeled: pl.DataFrame, share: float, seed: int) -> pl.DataFrame:
    """From `user_id`, `risk` and `flagged`.

    Each pick borrows a flagged account's risk as its `priority`, so that the picks are spread
    through the queue and reach its top in turn. An account's lot depends on its id alone, so a
    pick stays one from scoring to scoring.
    """
    risks = unlabeled.filter("flagged")["risk"].sort(descending=True)
    passed = unlabeled.filter(~pl.col("flagged")).select("user_id")
    size = min(math.ceil(share * len(risks)), len(passed))
    lots = [
        blake2b(f"{seed}:{name}".encode(), digest_size=8).digest() for name in passed["user_id"]
    ]
    picks = passed.with_columns(lot=pl.Series(lots, dtype=pl.Binary)).sort("lot").head(size)
    places = ((np.arange(size) + 0.5) * len(risks) / max(size, 1)).astype(int)
    return picks.select("user_id", priority=risks.gather(places)).with_columns(
        reason=pl.lit(REASON)
    )


def open_cases(graph: Graph, unlabeled: pl.DataFrame, settings: Settings) -> None:
    cases.withdraw(graph, keep=[name for name in cases.sources(graph) if name != cases.AUDIT])
    cases.add(graph, cases.AUDIT, draw(unlabeled, settings.audit_share, settings.seed))
