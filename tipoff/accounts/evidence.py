"""All that can be said of a cohort without looking at a label."""

import logging
from collections.abc import Collection
from dataclasses import dataclass

import polars as pl

from tipoff.accounts.cohort import Cohort
from tipoff.accounts.families import (
    FAMILIES,
    communities,
    embedding,
    global_social,
    local_social,
    mix,
    neighbors,
    profile,
    timing,
    usage,
)
from tipoff.accounts.history import History
from tipoff.accounts.series import Series, as_columns
from tipoff.errors import InputError
from tipoff.words import listing

log = logging.getLogger(__name__)

LABEL_FREE = (profile, local_social, global_social, timing, mix, neighbors, communities, embedding)
WITH_SERIES = (usage, local_social)


@dataclass(frozen=True)
class Evidence:
    cohort: Cohort
    families: tuple[str, ...]
    features: pl.DataFrame
    series: dict[str, Series]
    """By the column that the series' HMM ratio will have."""


def gather_evidence(cohort: Cohort, families: Collection[str]) -> Evidence:
    log.info(f"Computing features for {cohort.horizon}")
    columns: list[pl.Series] = []
    series: dict[str, Series] = {}
    for module in LABEL_FREE:
        if module.FAMILY.name in families:
            columns.extend(module.features(cohort))
    for module in WITH_SERIES:
        if module.FAMILY.name in families:
            own = module.series(cohort)
            columns.extend(pl.DataFrame(as_columns(module.FAMILY, own)))
            series |= {module.FAMILY.column("ratio", name): table for name, table in own.items()}
    return Evidence(cohort, tuple(families), compact(pl.DataFrame(columns)), series)


def compact(features: pl.DataFrame) -> pl.DataFrame:
    """Numbers as the stacker sees them: 32 bits, with null for anything not finite."""
    numbers = pl.selectors.numeric().cast(pl.Float32)
    return features.with_columns(pl.when(numbers.is_finite()).then(numbers).name.keep())


def left_out(history: History, excluded: Collection[str]) -> dict[str, str]:
    """The families that this data or the settings rule out, each with the reason."""
    if unknown := sorted(set(excluded) - FAMILIES.keys()):
        raise InputError(
            f'exclude_families names "{unknown[0]}". The families are {listing(FAMILIES)}.'
        )
    reasons = dict.fromkeys(excluded, "exclude_families says")
    if not history.profile_columns and not history.users["older"].any():
        reasons["profile"] = "there are no profile columns"
    if not history.activities:
        reasons["usage"] = reasons["mix"] = "there is no activity table"
    if not history.coverage:
        reasons["timing"] = "no event has a time"
    if history.links.contacts.is_empty():
        of_graph = FAMILIES.keys() - {"profile", "usage", "timing", "mix"}
        reasons |= dict.fromkeys(of_graph, "there are no contacts")
    return {family: reasons[family] for family in FAMILIES if family in reasons}
