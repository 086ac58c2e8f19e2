"""Labels and contact actions: a few fixed values, under their usual spellings."""

import json
import logging
from collections.abc import Collection
from dataclasses import replace

import polars as pl

from tipoff.errors import InputError
from tipoff.inputs.columns.synonyms import (
    CHARGED_BACK,
    FRAUD_IF_FALSE,
    FRAUD_IF_TRUE,
    core,
    loose,
    title_words,
    words,
)
from tipoff.inputs.raw_table import RawTable, as_text, quoted, refuse
from tipoff.inputs.tables import TABLES, Column
from tipoff.inputs.values.cells import text, without_gaps
from tipoff.inputs.values.texts import (
    is_among,
    lowercase,
    translated,
)
from tipoff.words import listing

log = logging.getLogger(__name__)

YES, NO = ("1", "1.0", "1,0", "true", "t", "yes", "y"), ("0", "0.0", "0,0", "false", "f", "no", "n")
POLES = {
    **dict.fromkeys(("labels", "transfers", "transfer_labels"), ("fraud", "normal")),
    "session_labels": ("intruder", "owner"),
}
UNKNOWN = "unknown"
"""The label of a row that gives none."""
SPELLINGS = {
    "fraud": ("fraudulent",),
    "normal": ("legit", "legitimate", "genuine", "not fraud", "not_fraud", "non-fraud"),
    UNKNOWN: ("unlabeled", "unlabelled", "unsure", "unreviewed", "undecided", "pending"),
    "in": (
        "credit",
        "cr",
        "c",
        "crdt",
        "incoming",
        "inbound",
        "inflow",
        "deposit",
        "received",
        "money in",
        "crédit",
        "haben",
        "h",
        "bij",
        "abono",
        "+",
    ),
    "out": (
        "debit",
        "dr",
        "d",
        "db",
        "dbit",
        "outgoing",
        "outbound",
        "outflow",
        "withdrawal",
        "sent",
        "money out",
        "débit",
        "soll",
        "s",
        "af",
        "cargo",
    ),
    "add": ("added",),
    "delete": ("deleted", "remove", "removed"),
}
NUMBER = r"^-?\d+([.,]0)?$"


def read_choices(raw: RawTable, title: str, column: Column) -> pl.Series:
    values = raw.cells[title]
    table = column.table
    is_clean = values.dtype == pl.String and is_among(values, column.choices).all()
    if not is_clean or table in raw.settings.values:
        cells = lowercase(text(raw, title))
        meanings = _meanings(raw, title, column)
        values = translated(cells, meanings)
        unread = values.is_null() & without_gaps(raw, cells).is_not_null()
        if unread.any():
            problem = f'{{}} in column "{title}" is not {listing(column.choices, "or")}'
            # To skip the rows of the one other class would leave nothing but fraud.
            is_a_class = unread.sum() > 1 and cells.filter(unread).n_unique() == 1
            is_all_fraud = (
                set(values.drop_nulls()) == {"fraud"} and not raw.settings.allow_all_fraud
            )
            strict = replace(raw, bad_rows=None) if is_a_class and is_all_fraud else raw
            strict.require(title, unread, problem, remedy_for(column, _to_explain(cells, unread)))
        if column.name == "label":
            _check_flags(raw, title, column, cells, meanings)
    gap = UNKNOWN if column.name == "label" else column.default
    return values.fill_null(gap) if gap and values.has_nulls() else values


def choices_in(raw: RawTable, title: str, column: Column) -> set[str] | None:
    """What a column's values mean, or None if any of them has no known meaning."""
    cells = as_text(raw.cells[title]).unique().str.strip_chars().replace("", None)
    written = set(without_gaps(raw, cells).drop_nulls().str.to_lowercase())
    meanings = _meanings(raw, title, column)
    return {meanings[word] for word in written} if written <= meanings.keys() else None


def _choices(column: Column) -> tuple[str, ...]:
    return (*column.choices, UNKNOWN) if column.name == "label" else column.choices


def given_meanings(raw: RawTable, table: str, choices: Collection[str]) -> dict[str, str]:
    """The words that [values] gives one of these meanings, in lower case."""
    given = {w.strip().lower(): c for w, c in raw.settings.values.get(table, {}).items()}
    possible = [choice for column in TABLES.get(table, ()) for choice in _choices(column)]
    for meaning in set(given.values()) - set(possible):
        raise InputError(
            f"tipoff.toml, [values.{table}]: {quoted(meaning)} is not "
            f"{listing(possible, 'or')}.\nPut your own word on the left, and one of "
            "these on the right. Other settings go above the first [section]."
        )
    return {word: meaning for word, meaning in given.items() if meaning in choices}


def _meanings(raw: RawTable, title: str, column: Column) -> dict[str, str]:
    table, choices = column.table, _choices(column)
    given = given_meanings(raw, table, choices)
    usual = {word: c for c in choices for word in (c, *SPELLINGS.get(c, ()))}
    return usual | (_flags(title, *POLES[table], given) if column.name == "label" else {}) | given


def _flags(title: str, bad: str, good: str, given: dict[str, str]) -> dict[str, str]:
    """What 1 and 0 mean. Under a title that is not known, such as `trusted`, nothing is assumed."""
    forms = {loose(title), core(title)}
    if given.get("-1") == bad and "0" not in given:  # -1 and 1, as outlier detectors write them
        return dict.fromkeys(YES, good)
    is_turned = any(given.get(w) == bad for w in NO) or any(given.get(w) == good for w in YES)
    if is_turned or forms & words(FRAUD_IF_FALSE):
        return dict.fromkeys(YES, good) | dict.fromkeys(NO, bad)
    if forms & words(f"label class y target {FRAUD_IF_TRUE} {CHARGED_BACK}") or _names_fraud(title):
        return dict.fromkeys(YES, bad) | dict.fromkeys(NO, good)
    return {}


def _names_fraud(title: str) -> bool:
    own = set(title_words(title))
    names = {"fraud", "fraudulent", "chargeback", "chargebacks", "cbk", "disputed", "laundering"}
    return bool(own & names) and not own & {"not", "non", "no", "free", "passed", "check", "ok"}


def _check_flags(
    raw: RawTable, title: str, column: Column, cells: pl.Series, meanings: dict[str, str]
) -> None:
    present = [value for value in cells.unique().drop_nulls().sort() if value in meanings]
    flags = [value for value in present if value in YES + NO]
    if not flags:
        return
    readings = listing(f"{value} as {meanings[value]}" for value in flags)
    given = {word.strip().lower() for word in raw.settings.values.get(column.table, {})}
    is_one_class = {meanings[value] for value in present} == {POLES[column.table][0]}
    if is_one_class and set(flags) - given and set(present) & given:
        cause = f'every label in column "{title}" would be {meanings[flags[0]]}, with {readings}'
        refuse(raw.name, cause, remedy_for(column, pl.Series(present)))
    log.warning(f'{raw.name}: in column "{title}", read {readings}.')


def _to_explain(cells: pl.Series, unread: pl.Series) -> pl.Series:
    """Beside -1 or 2, the meaning of 1 is in doubt as well."""
    is_number = cells.str.contains(NUMBER)
    return cells.filter(unread | (is_number & (is_number & unread).any()))


def remedy_for(column: Column, values: pl.Series) -> str:
    if not column.table:
        return ""
    own = (json.dumps(word[:60], ensure_ascii=False) for word in values.unique().sort().head(8))
    choices = listing(map(quoted, _choices(column)), "or")
    lines = "\n".join(f'{word} = "..."' for word in own)
    return f"In tipoff.toml, say whether each means {choices}:\n\n[values.{column.table}]\n{lines}"
