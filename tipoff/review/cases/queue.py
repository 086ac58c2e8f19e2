"""Choosing and counting the cases of the queue."""

from dataclasses import dataclass, replace
from datetime import datetime
from typing import Any

import polars as pl

from graphdb.connection import Graph
from graphdb.review import cases, casework
from tipoff.clock import DAY, micros
from tipoff.detectors.accounts.reasons import catalog
from tipoff.detectors.accounts.scoring.idle import IS_IDLE
from tipoff.detectors.accounts.scoring.stakes import worth
from tipoff.detectors.changes import reasons as changes
from tipoff.detectors.sessions import reasons as sessions
from tipoff.detectors.transfers import reasons as transfers
from tipoff.review.overview import Overview
from tipoff.review.score_tables import ScoreTables
from tipoff.review.validation import require_one_of

ALL = 2**30
MEANINGS = catalog.CODES | changes.CODES | sessions.CODES | transfers.CODES
FEW_MATCHES = 25_000
"""With more, reading the graph in the order of risk soon finds a page of them."""


@dataclass(frozen=True)
class CaseState:
    claimed_by: str | None
    """A claim covers all the cases of its account."""
    assignee: str | None
    snoozed_until: datetime | None


@dataclass(frozen=True)
class Filters:
    """As `Review.queue` describes them."""

    threshold: float | None = None
    status: str = "open"
    opened_by: str | None = None
    likely_type: str | None = None
    max_age_days: int | None = None
    search: str = ""
    subject: str = "account"
    most_found: int = ALL
    reason_code: str | None = None
    held_by: str | None = None
    free_for: str | None = None
    order: str = "risk"

    def __post_init__(self) -> None:
        require_one_of("status", self.status, cases.STATUSES)
        require_one_of("subject", self.subject, cases.SUBJECTS)
        require_one_of("order", self.order, cases.ORDERS)


def selection(
    graph: Graph, tables: ScoreTables, overview: Overview, now: datetime, filters: Filters
) -> cases.Selection:
    """All the filters but the search."""
    snoozed = casework.snoozed(graph) if filters.status in ("open", "snoozed") else []
    only, while_cases = None, []
    if filters.held_by:
        only = casework.held_by(graph, filters.held_by)
        while_cases = sorted(set(only) - set(casework.handed_over(graph)))
    if filters.status == "snoozed":
        only = snoozed if only is None else sorted(set(only) & set(snoozed))
    created_after = None
    if filters.max_age_days is not None:
        created_after = micros(now) - filters.max_age_days * DAY
    threshold = overview.threshold if filters.threshold is None else filters.threshold
    chosen = cases.Selection(
        threshold=threshold,
        only_flagged=threshold >= overview.threshold,
        score_kind="rank" if overview.ranked else "probability",
        status=filters.status,
        source=filters.opened_by,
        likely_type=filters.likely_type,
        created_after=created_after,
        subject=filters.subject,
        most_found=filters.most_found,
        reason_code=filters.reason_code,
        only=only,
        while_cases=while_cases,
        snoozed=snoozed if filters.status == "open" else (),
        taken=casework.taken_from(graph, filters.free_for) if filters.free_for else (),
        order=filters.order,
        rates=tables.rates if filters.order == "at_stake" else {},
    )
    return replace(chosen, among=_few_matches(tables, chosen))


def _few_matches(tables: ScoreTables, selection: cases.Selection) -> list[str] | None:
    """A rare filter would read every node, and the scoring's file answers it at once."""
    if not tables.in_graph or (accounts := tables.get("accounts")) is None:
        return None
    filters = []
    if selection.likely_type:
        filters.append(pl.col("likely_type") == selection.likely_type)
    if selection.reason_code:
        filters.append(pl.col("reason_codes").list.contains(selection.reason_code))
    if selection.created_after is not None and "start" in accounts.collect_schema():
        filters.append(pl.col("start") >= selection.created_after)
    if not filters:
        return None
    rows = accounts.filter(pl.col("risk") > selection.threshold, *filters)
    ids = rows.select("user_id").head(FEW_MATCHES + 1).collect().to_series()
    return ids.to_list() if len(ids) <= FEW_MATCHES else None


def page(
    graph: Graph, tables: ScoreTables, selection: cases.Selection, offset: int, limit: int
) -> list[dict[str, Any]]:
    if selection.order == "at_stake" and selection.among is None and not selection.search:
        selection = replace(selection, among=_largest(graph, tables, selection, offset + limit))
    return cases.page(graph, selection, offset, limit)


def _largest(
    graph: Graph, tables: ScoreTables, selection: cases.Selection, wanted: int
) -> list[str] | None:
    """The accounts with the most at stake, of which at least `wanted` are in the selection.

    The graph has no index in that order, and the scoring's file gives it at once.
    """
    accounts = tables.get("accounts") if tables.in_graph else None
    if accounts is None or "at_stake" not in accounts.collect_schema():
        return None
    wanted += len(cases.flagged_live(graph, selection))  # those count whatever they have at stake
    above = accounts.filter(_is_above(accounts, selection))
    order = [-worth("at_stake", selection.rates).fill_null(0), -pl.col("risk"), pl.col("user_id")]
    size = 2 * wanted + 100
    while size <= FEW_MATCHES:
        ids = above.bottom_k(size, by=order).select("user_id").collect().to_series().to_list()
        some = replace(selection, among=ids, subject="account", source=cases.MODEL, most_found=ALL)
        if len(ids) < size or cases.count(graph, some) >= wanted:
            return ids
        size *= 4
    return None


def _is_above(accounts: pl.LazyFrame, selection: cases.Selection) -> pl.Expr:
    is_risky = (pl.col("risk") > selection.threshold) & (
        pl.col("score_kind") == selection.score_kind
    )
    if selection.only_flagged:
        return is_risky & pl.col("flagged")
    return is_risky & ~IS_IDLE if "idle_since" in accounts.collect_schema() else is_risky


def count(graph: Graph, tables: ScoreTables, selection: cases.Selection) -> int:
    """Reading a million nodes takes seconds, so the commonest count starts from the files."""
    if not tables.in_graph or not selection.is_all_open_accounts:
        return cases.count(graph, replace(selection, order="risk"))
    live = cases.flagged_live(graph, selection)
    accounts = tables.require("accounts")
    above = accounts.filter(_is_above(accounts, selection), ~pl.col("user_id").is_in(list(live)))
    size = int(above.select(pl.len()).collect().item()) + sum(live.values())
    size += cases.beyond_scores(graph, selection)
    return min(size, selection.most_found)
