"""Profile columns: each is a number or a category, and stays what its first load made it."""

import logging
import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from typing import Literal

import polars as pl
from pydantic import BaseModel

from tipoff.inputs.columns.synonyms import bare
from tipoff.inputs.raw_table import RawTable, quoted
from tipoff.inputs.tables import ATTRIBUTE, PROFILE
from tipoff.inputs.times.column import share_of_times
from tipoff.inputs.values.cells import text, without
from tipoff.inputs.values.numbers import parse_numbers, read_numbers
from tipoff.inputs.values.secrets import all_redacted
from tipoff.inputs.values.texts import (
    composed,
    is_among,
    matches,
)

log = logging.getLogger(__name__)

CODE = r"^0\d"  # 00501 is a postal code, not a number
PLACE = re.compile(r"country|nation|region|continent|market|locale|\b(cc|iso|geo)", re.IGNORECASE)
TIME_TITLE = re.compile(r"(?i:[\s_-](at|on)|date|timestamp|last.?(login|seen))$|[a-z]At$")
ID_TITLE = re.compile(r"(?i:(^|[\s_-])(id|no|number)|phone|mobile)$|[a-z]I[dD]$")
BOOLEANS = {"True": "true", "TRUE": "true", "False": "false", "FALSE": "false"}
MIN_VALUES = 20
ENOUGH_TO_SETTLE = 100
NEAR_UNIQUE = 0.9

Unfit = Literal[
    "dates", "free text", "near-unique values", "labels", "outcomes", "links", "secrets"
]


class Traits(BaseModel):
    """What loads have found out about a column, besides its type."""

    unfit: Unfit | None = None
    """Why no model should see it."""
    settled: bool = False
    """Until there are enough values to tell, each load judges the column anew."""
    has_codes: bool = False
    """Whether NA is Namibia."""
    is_label: bool = False
    """Whether the labels table is read from it."""


@dataclass(frozen=True)
class StoredProfile:
    types: Mapping[str, pl.DataType] = field(default_factory=dict)
    traits: Mapping[str, Traits] = field(default_factory=dict)
    """A column stored before traits were kept has none. Saved models know it as it was written."""
    users: pl.LazyFrame = field(default_factory=pl.LazyFrame)
    attributes: Mapping[str, pl.DataType] = field(default_factory=dict)
    """The types of the transfers' attributes, whose traits are among the others."""
    prefix: str = PROFILE

    def of(self, table: str) -> "StoredProfile":
        """The other columns of the users, or of the transfers. No other table keeps any."""
        if table == "transfers":
            return StoredProfile(self.attributes, self.traits, prefix=ATTRIBUTE)
        return self if table == "users" else StoredProfile()

    def name_of(self, title: str, beside: Collection[str] = ()) -> str:
        """A stored column keeps its name under another spelling, unless the export has both."""
        twins = [other for other in beside if bare(other) == bare(title) and other != title]
        name = self.prefix + (title if title.strip() in map(str.strip, twins) else title.strip())
        alike = (stored for stored in self.types if bare(stored) == bare(name))
        return name if name in self.types or twins else next(alike, name)


def read_profile_column(
    raw: RawTable, title: str, name: str, stored: StoredProfile, traits: Traits | None
) -> tuple[pl.Series, Traits | None]:
    if name not in stored.types:
        values = None if traits and traits.unfit == "links" else _numbers_if_all_are(raw, title)
    else:
        values = read_numbers(raw, title) if stored.types[name].is_numeric() else None
    if values is None:
        values = all_redacted(text(raw, title))
        if traits:
            if not traits.has_codes and not traits.settled and _has_codes(title, values):
                traits = traits.model_copy(update={"has_codes": True})
            gaps = [g for g in raw.settings.missing_values if g != "NA" or not traits.has_codes]
            values = _evened(without(values, is_among(values, gaps)))
    return values.alias(name), traits


def assessed(
    raw: RawTable, title: str, rows: pl.DataFrame, traits: Traits, stored: StoredProfile
) -> Traits:
    """`rows` has the column, after `user_id` if it is the users'."""
    if traits.settled:
        return traits
    name = rows.columns[-1]
    if name in stored.types and "user_id" in rows:
        earlier = stored.users.select("user_id", name).drop_nulls().collect()
        rows = pl.concat([earlier, rows]).unique("user_id", keep="last")
    values = rows[name].drop_nulls()
    unfit = traits.unfit if traits.unfit == "dates" else _why_unfit(raw, title, values)
    settled = unfit == "dates" or len(values) >= ENOUGH_TO_SETTLE
    return Traits(unfit=unfit, settled=settled, has_codes=traits.has_codes)


def _numbers_if_all_are(raw: RawTable, title: str) -> pl.Series | None:
    if not text(raw, title).str.contains(r"^\W*\d").any():
        return None
    cells, values = parse_numbers(raw, title)
    words = cells.filter(values.is_null() & ~raw.is_marked()).drop_nulls()
    if 0 < len(words) < values.count():
        log.warning(
            f'{raw.name}: column "{title}" is read as categories, not numbers, '
            f"because of values such as {quoted(words[0])}."
        )
    is_numeric = values.count() > 0 and words.is_empty() and not cells.str.contains(CODE).any()
    return values if is_numeric else None


def _evened(values: pl.Series) -> pl.Series:
    """Each program has its own way to write true, and macOS its own way to write é."""
    values = composed(values)
    return values.replace(BOOLEANS) if is_among(values, BOOLEANS).any() else values


def _has_codes(title: str, values: pl.Series) -> bool:
    others = values.filter(values != "NA")
    return bool(PLACE.search(title)) or matches(others, "^[A-Z]{2}$").sum() * 2 > len(others)


def _why_unfit(raw: RawTable, title: str, values: pl.Series) -> Unfit | None:
    is_numeric = values.dtype.is_numeric()
    # 45000 may be a salary and 1700000000 a balance, so as a number a date needs a title to match.
    may_be_dates = not is_numeric or TIME_TITLE.search(title)
    if may_be_dates and (share_of_times(raw, title, numbers=is_numeric) or 0) >= 0.8:
        return "dates"
    if len(values) < MIN_VALUES:
        return None
    distinct = values.n_unique() / len(values)
    if is_numeric:
        return "near-unique values" if distinct >= NEAR_UNIQUE and ID_TITLE.search(title) else None
    is_wordy = values.head(10_000).str.count_matches(r"\S+") >= 4
    if distinct >= 0.5 and is_wordy.sum() * 2 > len(is_wordy):
        return "free text"
    return "near-unique values" if distinct >= NEAR_UNIQUE else None
