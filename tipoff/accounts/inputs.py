"""A stacker's inputs: the evidence, and what was fitted on labels, as one view may see it."""

from dataclasses import dataclass, field

import numpy as np
import polars as pl

from tipoff.accounts.evidence import Evidence, compact
from tipoff.accounts.families import known_fraud
from tipoff.accounts.families.known_fraud import KnownFraud
from tipoff.accounts.families.position import Atlas
from tipoff.accounts.folds import cross_fitted
from tipoff.accounts.ledger import Ints
from tipoff.accounts.network import Network
from tipoff.accounts.ratios import Ratios


@dataclass(frozen=True)
class Learned:
    """Columns that come from fitted models, for every row of a cohort."""

    plain: dict[str, np.ndarray] = field(default_factory=dict)
    by_fit: dict[str, np.ndarray] = field(default_factory=dict)
    """As (fits, rows), in the order of `folds.BLIND_TO`."""

    @classmethod
    def of(
        cls, evidence: Evidence, atlas: Atlas | None, network: Network | None = None
    ) -> "Learned":
        positions = atlas.positions(evidence.cohort) if atlas else {}
        embedding, scores = network.apply(evidence) if network else ({}, {})
        return cls(positions | embedding, scores)


class Inputs:
    def __init__(
        self, evidence: Evidence, labels: pl.DataFrame, ratios: dict[str, Ratios], learned: Learned
    ) -> None:
        self._features = pl.DataFrame([*evidence.features, *compact(pl.DataFrame(learned.plain))])
        self._by_fit = learned.by_fit | {
            column: ratios[column].log_ratios(series)
            for column, series in evidence.series.items()
            if column in ratios
        }
        wanted = known_fraud.FAMILY.name in evidence.families
        self._known = KnownFraud.around(evidence.cohort, labels) if wanted else KnownFraud({})

    def of(self, rows: Ints, view: int, fold: Ints) -> pl.DataFrame:
        fitted = {
            column: cross_fitted(outputs[:, rows], view, fold)
            for column, outputs in self._by_fit.items()
        }
        of_labels = pl.DataFrame([*pl.DataFrame(fitted), *self._known.features(view, rows, fold)])
        return pl.DataFrame([*(column[rows] for column in self._features), *compact(of_labels)])
