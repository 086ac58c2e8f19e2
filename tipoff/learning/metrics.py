"""Ranking metrics, and their bootstrap."""

from collections.abc import Sequence

import numpy as np
import polars as pl

METRICS = ("auc", "average_precision", "tpr_at_1", "tpr_at_5", "top_precision")
RESAMPLES = 200
TOP = 100
MIN_IN_STRATUM = 10
ROC_GRID = np.r_[np.arange(0, 10) / 200, np.arange(5, 20) / 100, np.arange(4, 21) / 20]


class Ranking:
    """One split's held-out accounts, with tied risks as one step of the curve.

    A column `matching` weights them.
    """

    def __init__(self, rows: pl.DataFrame) -> None:
        _, self._step = np.unique(-rows["risk"].to_numpy(), return_inverse=True)
        self._fraud = rows["fraud"].to_numpy()
        self._weight = rows["matching"].to_numpy() if "matching" in rows else 1.0

    def counts(self, weight: np.ndarray | float = 1.0) -> tuple[np.ndarray, np.ndarray]:
        """Fraud and normal accounts at or above each threshold, from none to all."""
        caught, alarms = (
            np.r_[0, np.bincount(self._step, rows * weight * self._weight).cumsum()]
            for rows in (self._fraud, ~self._fraud)
        )
        return caught, alarms

    def metrics(self, weight: np.ndarray | float = 1.0) -> list[float]:
        """In the order of `METRICS`."""
        caught, alarms = self.counts(weight)
        if not caught[-1] or not alarms[-1]:
            return [np.nan] * len(METRICS)
        tpr, fpr, flagged = caught / caught[-1], alarms / alarms[-1], caught + alarms
        top = min(TOP, flagged[-1])
        return [
            float(np.trapezoid(tpr, fpr)),
            float(np.diff(tpr) @ (caught / np.maximum(flagged, 1))[1:]),
            *tpr[np.searchsorted(fpr, [0.01, 0.05], side="right") - 1],
            float(np.interp(top, flagged, caught) / top),
        ]

    def roc(self) -> np.ndarray:
        caught, alarms = self.counts()
        return np.asarray(np.interp(ROC_GRID, alarms / alarms[-1], caught / caught[-1]))


def auc(fraud: np.ndarray, risk: np.ndarray) -> float:
    return Ranking(pl.DataFrame({"fraud": fraud, "risk": risk})).metrics()[0]


def resampled_metrics(splits: Sequence[pl.DataFrame]) -> tuple[np.ndarray, np.ndarray]:
    """From each split's `node`, `fraud` and `risk`: the mean metrics, and their bootstrap draws.

    Splits overlap, so their spread would understate the uncertainty. The bootstrap instead draws
    accounts, and gives an account the same weight in every split that holds it out. Two calls on
    the same accounts make the same draws, so their difference is paired.
    """
    rankings = [Ranking(rows) for rows in splits]
    accounts = np.unique(pl.concat(rows["node"] for rows in splits))
    places = [np.searchsorted(accounts, rows["node"].to_numpy()) for rows in splits]
    random = np.random.default_rng(0)
    draws = [
        np.mean([r.metrics(weight[place]) for r, place in zip(rankings, places, strict=True)], 0)
        for weight in (random.poisson(size=len(accounts)) for _ in range(RESAMPLES))
    ]
    return np.mean([ranking.metrics() for ranking in rankings], axis=0), np.array(draws)


def placements(rows: pl.DataFrame, risk: str, *strata: list[pl.Expr]) -> pl.DataFrame:
    """For each fraud account (`key`), the share of normal moments that its own rank above: on
    average as `placement`, and at the most as `best`.

    The mean placement is an AUC. Moments meet only within a stratum, such as an age band, so that
    no model gains by knowing ages or dates. Later `strata` serve where earlier ones are too small.
    """
    ordered = rows.sort(risk, "key").with_columns(normal=pl.col("weight") * ~pl.col("fraud"))
    shares = [_share_below(ordered, risk, stratum) for stratum in (*strata, [])]
    placed = ordered.with_columns(placement=pl.coalesce(shares)).filter("fraud")
    mean = (pl.col("placement") * pl.col("weight")).sum() / pl.col("weight").sum()
    return placed.group_by("key").agg(placement=mean, best=pl.max("placement")).sort("key")


def _share_below(ordered: pl.DataFrame, risk: str, stratum: list[pl.Expr]) -> pl.Series:
    group = pl.struct(pl.col("fraud").is_null(), *(e.alias(str(n)) for n, e in enumerate(stratum)))
    normal, rows = pl.col("normal"), ordered.with_columns(group=group.rank("dense"))
    rows = rows.with_columns(up_to=normal.cum_sum().over("group"))
    below = pl.col("up_to").max().over("group", risk) - normal.sum().over("group", risk) / 2
    enough = (~pl.col("fraud")).sum().over("group") >= (MIN_IN_STRATUM if stratum else 1)
    return rows.select(pl.when(enough).then(below / normal.sum().over("group"))).to_series()
