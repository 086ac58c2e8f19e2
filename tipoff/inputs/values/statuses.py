"""Whether a payment went through, from the words that processors use for it."""

import re

import polars as pl

from tipoff.inputs.columns.synonyms import loose, title_words
from tipoff.inputs.raw_table import RawTable, as_text
from tipoff.inputs.tables import STATUSES, Column
from tipoff.inputs.values.cells import text, without_gaps
from tipoff.inputs.values.choices import NO, YES, given_meanings, remedy_for
from tipoff.inputs.values.texts import (
    distinct,
    lowercase,
    translated,
)
from tipoff.words import listing

SUCCEEDED, PENDING, FAILED = STATUSES
PATTERNS = {
    FAILED: "fail|declin|denied|reject|refused|error|cancel|void|expired|blocked|reverted|abandon"
    "|unsuccessful|insufficient|timeout|timedout|donothonou?r|^(not(paid|approved|authori[sz]ed"
    "|successful|completed)|reversed|returned|bounced|aborted|dropped)$",
    PENDING: "^(pending|processing|inprogress|intransit|initiated|created|new|open|received|queued"
    "|submitted|scheduled|held|onhold|unpaid|unclaimed|uncaptured|incomplete|authorizing"
    "|requires|awaiting|waiting|sentfor|settling|settlementpending|underreview|inreview)",
    SUCCEEDED: "^(settled|captured|complete|succe|paid|cleared|posted|booked|confirmed|processed"
    "|executed|approved|accepted|authori[sz]ed|(ok|done|sent|issued|finished|available)$"
    "|partially(paid|refunded|captured)|(fully|partial)?refund|disputed|charge(d)?back)",
}
"""A payment that was later refunded or disputed did go through."""
OF_FAILURE = re.compile("error|fail|declin|reject|refus")
OF_SUCCESS = re.compile("succe|approved|authori[sz]ed|paid|receipt")


def read_statuses(raw: RawTable, title: str, column: Column) -> pl.Series:
    cells = lowercase(without_gaps(raw, text(raw, title)))
    known = {word: status for word, status in _statuses(raw, title, cells).items() if status}
    statuses = translated(cells, known)
    if statuses.count() < cells.count():
        unread = statuses.is_null() & cells.is_not_null()
        problem = f'{{}} in column "{title}" is not {listing(STATUSES, "or")}'
        otherwise = 'If the column does not matter, set status = "" under [columns.transfers].'
        remedy = f"{otherwise} {remedy_for(column, cells.filter(unread))}"
        raw.require(title, unread, problem, remedy)
    return statuses


def statuses_in(raw: RawTable, title: str) -> dict[str, str | None]:
    """Each of a column's words, in lower case, with its status if that is known."""
    cells = as_text(raw.cells[title].drop_nulls().unique()).str.strip_chars().replace("", None)
    return _statuses(raw, title, lowercase(without_gaps(raw, cells)))


def _statuses(raw: RawTable, title: str, words: pl.Series) -> dict[str, str | None]:
    given = given_meanings(raw, "transfers", STATUSES)
    return {word: given.get(word) or _status(word, title) for word in distinct(words)}


def _status(word: str, title: str) -> str | None:
    """What 1 and 0 mean depends on the title: `is_error`, or `success`."""
    if word in YES + NO:
        title = " ".join(title_words(title))
        if OF_FAILURE.search(title):
            return FAILED if word in YES else SUCCEEDED
        return (SUCCEEDED if word in YES else FAILED) if OF_SUCCESS.search(title) else None
    return next(
        (status for status, usual in PATTERNS.items() if re.search(usual, loose(word))), None
    )
