"""Whether a challenger replaces the model in use, judged on the same examples."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Generic, Literal, TypeVar

import numpy as np
import polars as pl
from pydantic import BaseModel

from tipoff.learning.metrics import placements

Challenger = TypeVar("Challenger", covariant=True)
Model = TypeVar("Model")
Labels = Literal["earlier", "new", "held-out"]

CONFIDENCE = 1.282
"""Standard errors, for 90% on one side."""
REVIEWED_SHARES = np.array([0.01, 0.02, 0.05])
"""Of the candidates. What the reviews find is the mean over these efforts."""


class Comparison(BaseModel, frozen=True):
    """The two models on one set of labels."""

    labels: Labels
    fraud: int
    normal: int
    found_in_use: float
    """The share of the fraud that reviews of the riskiest few candidates would have found."""
    found_challenger: float
    found_worst_case: float
    """The lower end, at 90% confidence, of the challenger's gain in that share."""
    auc_in_use: float
    auc_challenger: float
    worst_case: float
    """The lower end, at 90% confidence, of the challenger's gain in AUC."""

    @property
    def found_gain(self) -> float:
        return self.found_challenger - self.found_in_use

    def finds_less(self, tolerance: float) -> bool:
        return _is_a_loss(self.found_gain, self.found_worst_case, tolerance)

    def ranks_worse(self, tolerance: float) -> bool:
        """The share found is noisy, so a lower AUC counts too, unless reviews clearly gain."""
        gain = self.auc_challenger - self.auc_in_use
        return self.found_worst_case <= 0 and _is_a_loss(gain, self.worst_case, tolerance)

    def __str__(self) -> str:
        return (
            f"on the {self.labels} labels ({self.fraud:,} fraud), reviews find "
            f"{self.found_challenger:.0%} against {self.found_in_use:.0%}, with AUC "
            f"{self.auc_challenger:.3f} against {self.auc_in_use:.3f}"
        )


@dataclass(frozen=True)
class PromotionDecision(Generic[Challenger]):
    """Whether a newly trained model replaces the one in use, and a sentence that says why."""

    wins: bool
    reason: str
    challenger: Challenger | None = None
    """A loser is stored too, for promotion by hand."""
    comparisons: tuple[Comparison, ...] = ()


def judge(
    name: str,
    challenger: Model,
    found: Iterable[Comparison | None],
    tolerance: float,
    objection: str | None = None,
) -> PromotionDecision[Model]:
    """It wins unless a comparison shows it to be worse, or there is another `objection`."""
    comparisons = tuple(filter(None, found))
    # A new kind of fraud takes reviews from the earlier kinds, which is no loss if more is found.
    finds_more = sum(each.fraud * each.found_gain for each in comparisons) > 0
    finds_less = not finds_more and any(each.finds_less(tolerance) for each in comparisons)
    if finds_less or any(each.ranks_worse(tolerance) for each in comparisons):
        objection = f"is worse by over {tolerance:g}"
    figures = "; ".join(map(str, comparisons)) or "the models have no fraud cases in common"
    reason = f"{name} {objection or 'is no worse'}: {figures}."
    return PromotionDecision(objection is None, reason, challenger, comparisons)


def compare(
    labels: Labels, rows: pl.DataFrame, reviewed: pl.DataFrame, *strata: list[pl.Expr]
) -> Comparison | None:
    """Both tables have `key`, `fraud`, `weight`, and the scores `in_use` and `challenger`.

    `rows` give the AUC, within the `strata`. `reviewed` are the candidates for reviews, which
    compete within their `period` if they have one.
    """
    if rows["fraud"].n_unique() < 2:
        return None
    if reviewed["fraud"].n_unique() < 2:
        reviewed = rows
    models = "in_use", "challenger"
    auc = [placements(rows, model, *strata)["placement"].to_numpy() for model in models]
    found = [_found(reviewed, model) for model in models]
    return Comparison(
        labels=labels,
        fraud=len(auc[0]),
        normal=rows.filter(~pl.col("fraud"))["key"].n_unique(),
        found_in_use=found[0].mean(),
        found_challenger=found[1].mean(),
        found_worst_case=_worst_case(found[1] - found[0]),
        auc_in_use=auc[0].mean(),
        auc_challenger=auc[1].mean(),
        worst_case=_worst_case(auc[1] - auc[0]),
    )


def _found(candidates: pl.DataFrame, score: str) -> np.ndarray:
    """As in a replay, one review at any of its moments is enough to find a fraud."""
    periods = [pl.col("period")] if "period" in candidates else []
    best = placements(candidates, score, periods)["best"].to_numpy()
    return np.asarray((best[:, None] >= 1 - REVIEWED_SHARES).mean(axis=1))


def _worst_case(gain: np.ndarray) -> float:
    error = float(np.std(gain, ddof=1)) / math.sqrt(len(gain)) if len(gain) > 1 else 1.0
    return float(gain.mean() - CONFIDENCE * error)


def _is_a_loss(gain: float, worst_case: float, tolerance: float) -> bool:
    """By more than the tolerance, and by more than chance would explain."""
    return gain < -tolerance and gain + (gain - worst_case) < 0
