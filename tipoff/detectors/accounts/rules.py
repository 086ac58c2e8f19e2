"""Conditions on accounts, which read their risk and the features that the model saw."""

import numpy as np
import polars as pl

from tipoff.detectors.accounts.families.custom import public_name
from tipoff.detectors.accounts.scoring.feature_files import NOW
from tipoff.detectors.score_store import ScoreStore
from tipoff.detectors.transfers.rules import hits


def account_hits(condition: pl.Expr, accounts: pl.DataFrame) -> np.ndarray:
    """Features go by their names in features.parquet."""
    named = accounts.rename(public_name)
    return hits(condition, named, lambda: named.columns)


def hits_now(scores: ScoreStore, condition: pl.Expr) -> pl.DataFrame:
    """The `user_id` of each account that meets it in the last scoring."""
    last = scores.require_latest()
    accounts = scores.accounts(last).select("user_id", "risk", "flagged")
    found = [accounts.clear()]
    for features in scores.files(last).read(NOW, accounts["user_id"]):
        rows = accounts.join(features, "user_id")
        found.append(rows.select(accounts.columns).filter(account_hits(condition, rows)))
    return pl.concat(found).select("user_id")
