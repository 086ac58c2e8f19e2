"""Lists of accounts, which look and work the same on every page."""

import hashlib
import math
from collections.abc import Mapping, Sequence
from datetime import datetime
from typing import Any, NoReturn, Protocol

import pandas as pd
import polars as pl
import streamlit as st

from dashboard import state
from dashboard.casework.cases import Case
from dashboard.casework.drafts import Draft
from dashboard.ui import text, words

Cells = Mapping[str, str | None]

PAGE = 20
COUNTED_AT_ONCE = 1_000
ROW_HEIGHT = 30
WRAPPED_ROW_HEIGHT = 61
"""Streamlit wraps the text of a cell only in rows that are over 4 rem high."""
SENTENCES = ("Top reason", "Tie", "What they share", "Reason", "Who else")
LINE_LENGTH = 60
TICK_SEVERAL = "Tick several rows to give them one verdict."
WIDTHS = {
    "Account": 110,
    "Case": 70,
    "Risk": 78,
    "Amount": 100,
    "At stake": 80,
    "Likely type": 90,
    "Age": 72,
    "Status": 90,
    "Waiting": 68,
    "With": 110,
    "Opened by": 95,
    "Top reason": 380,
    "Tie": 560,
    "Cluster": 125,
    "Class": 65,
    "Members": 80,
    "What they share": 700,
    "Who else": 230,
    "Reason": 330,
}
EXPORTED = (
    *("user_id", "risk", "score_kind", "label", "verdict", "opened_by", "age_days", "reason"),
    *("subject", "subject_id"),
)


class Target(Protocol):
    def open(self) -> NoReturn: ...


def accounts(rows: pl.DataFrame, key: str, draft: Draft | None = None, view: object = None) -> None:
    """With a `draft`, rows can be ticked. A change of `view`, such as the page, unticks them."""
    now = state.review().overview().as_of
    cells = [_cells(row, now) for row in rows.iter_rows(named=True)]
    if (rows["subject"] == "account").all():
        cells = [each | {"Case": None} for each in cells]
    if draft is None:
        with_open_buttons(cells, cases(rows), key)
    else:
        with_ticks(cells, rows, key, draft, view)


def plain(cells: Sequence[Cells]) -> None:
    table = _sortable(cells)
    st.dataframe(
        table, column_config=_columns(cells), hide_index=True, row_height=ROW_HEIGHT, placeholder=""
    )


def cases(rows: pl.DataFrame) -> list[Case]:
    return [Case.of(row) for row in rows.iter_rows(named=True)]


def with_ticks(
    cells: Sequence[Cells],
    rows: pl.DataFrame,
    key: str,
    draft: Draft,
    view: object = None,
    height: int = PAGE,
) -> None:
    """The ticks are kept in the draft, by case, so they stay on their cases as rows come and go."""
    listed = {Case.of(row): row for row in rows.iter_rows(named=True)}
    targets = list(listed)
    if not state.may("decide"):
        with_open_buttons(cells, targets, key, height)
        return
    if draft.table_view != (view := (state.page_view(), view)):
        draft.table_view = view
        draft.ticked = {case: listed[case] for case in draft.ticked if case in listed}
    name = f"{draft.key(key)}-{draft.buttons_id}-{draft.ticks_set}"
    table_key = key_of(name, targets)

    def in_draft() -> list[int]:
        return [n for n, case in enumerate(targets) if case in draft.ticked]

    def read_ticks() -> None:
        table = st.session_state.get(table_key)
        if table and (ticked := sorted(table["selection"]["rows"])) != in_draft():
            draft.ticked = {targets[n]: listed[targets[n]] for n in ticked}

    read_ticks()
    draft.read_ticks = read_ticks
    selection = {"on_select": read_ticks, "selection_default": {"selection": {"rows": in_draft()}}}
    with_open_buttons(cells, targets, name, height, **selection)


def tick(draft: Draft, rows: pl.DataFrame) -> None:
    draft.ticked = {Case.of(row): row for row in rows.iter_rows(named=True)}
    draft.ticks_set += 1


def with_open_buttons(
    cells: Sequence[Cells],
    targets: Sequence[Target],
    key: str,
    height: int = PAGE,
    **selection: Any,
) -> list[int]:
    """Returns the rows that are ticked, if `selection` has Streamlit's arguments for that."""
    key = key_of(key, targets)

    def open_row() -> None:
        """Before the page is drawn again, when the list may have other rows."""
        st.session_state["opening"] = targets[st.session_state[f"open_{key}"]["row"]]

    view = st.column_config.ButtonColumn(
        "", width=56, pinned=True, type="tertiary", key=f"open_{key}", on_click=open_row
    )
    wraps = any(len(row.get(name) or "") > LINE_LENGTH for row in cells for name in SENTENCES)
    row_height = WRAPPED_ROW_HEIGHT if wraps else ROW_HEIGHT
    table: Any = st.dataframe(
        _sortable([{"open": "View", **row} for row in cells]),
        key=key,
        column_config=_columns(cells) | {"open": view},
        hide_index=True,
        placeholder="",
        row_height=row_height,
        height=row_height * min(len(cells), height) + 38,
        **selection,
    )
    return list(table.selection.rows) if selection else []


def reach(key: str) -> int:
    """How far to count, where counting all would take seconds: some way past the current page."""
    seen: int = st.session_state.get(key, 1) * PAGE
    return (seen // COUNTED_AT_ONCE + 1) * COUNTED_AT_ONCE


def offset(key: str, total: int, view: object) -> int:
    """Where the current page starts. A change of `view` goes back to the first page."""
    if st.session_state.get(f"{key}_view", view) != view:
        st.session_state[key] = 1
    st.session_state[f"{key}_view"] = view
    st.session_state[key] = min(st.session_state.get(key, 1), _pages(total))
    return int(st.session_state[key] - 1) * PAGE


def pager(key: str, total: int, start: int, hint: str | None = None, more: bool = False) -> None:
    if hint is None:
        hint = TICK_SEVERAL if state.may("decide") else ""
    with st.container(horizontal=True, vertical_alignment="center"):
        span = f"{start + 1:,} to {min(start + PAGE, total):,} of {total:,}"
        text.note(f"{span}{' or more' if more else ''}. {hint}")
        if total > PAGE:
            st.pagination(_pages(total), key=key, max_visible_pages=5)


def exported(rows: pl.DataFrame) -> pl.DataFrame:
    return rows.select(*EXPORTED, pl.selectors.by_name("currency", "at_stake", require_all=False))


def _columns(cells: Sequence[Cells]) -> dict[str, Any]:
    return {name: st.column_config.Column(width=WIDTHS.get(name)) for name in cells[0]}


def _sortable(cells: Sequence[Cells]) -> Any:
    """The columns that are not empty. One of figures holds their numbers, and shows their text."""
    columns: dict[str, Any] = {}
    formats = {}
    for name in cells[0]:
        shown = [row[name] for row in cells]
        if any(isinstance(cell, words.Figure) for cell in shown):
            numbers = _numbers(shown)
            columns[name] = pd.Series([numbers.get(cell) for cell in shown], dtype="float64")
            formats[name] = {number: cell for cell, number in numbers.items()}.get
        elif any(shown):
            columns[name] = pd.Series(shown, dtype="object")
    table = pd.DataFrame(columns)
    return table.style.format(formats, subset=list(formats), na_rep="") if formats else table


def _numbers(cells: Sequence[str | None]) -> dict[str | None, float]:
    """A different number for each text, as 60 USD and 60 EUR must each be shown as they are."""
    numbers: dict[str | None, float] = {}
    taken = set()
    for cell in cells:
        if isinstance(cell, words.Figure) and cell not in numbers:
            number = cell.number
            while number in taken:
                number = math.nextafter(number, math.inf)
            numbers[cell] = number
            taken.add(number)
    return numbers


def key_of(name: str, targets: Sequence[object]) -> str:
    """Ticks and clicks are row numbers, so they must not outlive their rows."""
    return name + hashlib.sha256(repr(list(targets)).encode()).hexdigest()[:12]


def _pages(total: int) -> int:
    return max(1, math.ceil(total / PAGE))


def _cells(account: words.Row, now: datetime | None) -> dict[str, str | None]:
    likely_type = account["likely_type"] if account["flagged"] else None
    return {
        "Account": account["user_id"],
        "Case": account["subject"].capitalize(),
        "Risk": words.risk(account),
        "At stake": words.amount(account.get("at_stake"), account.get("currency")),
        "First used": words.minute(account.get("first_at")),
        "Joined": words.minute(account.get("joined_at")),
        "Top reason": account["reason"],
        "Likely type": words.plain(account["fraud_type"] or likely_type),
        "Age": words.age(account, now),
        "Status": words.status(account),
        "Waiting": words.waiting(account),
        "With": _holder(account),
        "Opened by": words.sources(account) or None,
    }


def _holder(case: words.Row) -> str | None:
    """One person on a laptop need not be told that they hold their own case."""
    holder = case.get("claimed_by") or case.get("assignee")
    return holder if state.is_shared() or not state.is_visitor(holder) else None
