"""Which lists and rules a transfer meets."""

import difflib
from collections import defaultdict
from collections.abc import Callable, Collection, Mapping
from datetime import datetime

import numpy as np
import polars as pl

from tipoff.clock import ALWAYS, NEVER, micros
from tipoff.detectors.transfers.fields import (
    NO_KEY,
    PAYEE,
    PAYER,
    Keys,
    hashes,
    joined,
    plain_name,
    salts,
)
from tipoff.engine.matrix import Matrix
from tipoff.engine.timelines import ints
from tipoff.errors import InputError
from tipoff.store.lists import ACCOUNT

OUTCOMES = ("status", "fraud", "known_at", "by_verdict", "is_dated", "weight")
"""They are not known when a transfer is decided, so no rule may read them."""


class Listed:
    """The entries of both lists, by the keys that transfers have."""

    def __init__(self, entries: pl.DataFrame, by_clock: bool = False) -> None:
        """A post is checked `by_clock`, and a transfer in a scoring as of its own time."""
        since, until = ("added_at", "removed_at") if by_clock else ("since", "until")
        rows = entries.select(
            "list",
            "value",
            pl.col("kind").replace(ACCOUNT, PAYER),
            since=pl.col(since).dt.epoch("us").fill_null(ALWAYS),
            until=pl.min_horizontal(until, "expires_at").dt.epoch("us").fill_null(NEVER),
        )
        payees = rows.filter(list="block", kind=PAYER).with_columns(kind=pl.lit(PAYEE))
        rows = pl.concat([rows, payees])
        keys = joined(hashes(rows["value"]), salts(rows["kind"].to_list()))
        self._keys = np.unique(np.append(keys, NO_KEY))
        self._entries: dict[int, list[tuple[str, int, int]]] = defaultdict(list)
        for key, entry in zip(
            keys.tolist(), rows.select("list", "since", "until").rows(), strict=True
        ):
            self._entries[key].append(entry)

    def matches(self, rows: pl.DataFrame, now: datetime | None = None) -> dict[str, dict[int, str]]:
        """For each list: the rows that are on it, each with the field that put it there."""
        found: dict[str, dict[int, str]] = {"allow": {}, "block": {}}
        if not self._entries:
            return found
        keys = Keys(rows, ())
        own = keys.own[: keys.parties]
        times = keys.time if now is None else ints([micros(now)] * len(rows))
        is_listed = (self._keys.take(self._keys.searchsorted(own), mode="clip") == own) & (
            own != NO_KEY
        )
        for field, row in np.argwhere(is_listed).tolist():
            for name, since, until in self._entries[own[field, row]]:
                if since < times[row] <= until:
                    found[name].setdefault(row, keys.fields.parties[field].name)
        return found


def readable(
    rows: pl.DataFrame, features: Matrix, scores: Mapping[str, np.ndarray], names: Collection[str]
) -> pl.DataFrame:
    """Those of these names that a rule can read. Entities and attributes go by their titles."""
    own, columns = _own_columns(rows), []
    for name in names:
        if name in scores:
            columns.append(pl.Series(name, scores[name], nan_to_null=True))
        elif name in own:
            columns.append(rows[own[name]].alias(name))
        elif name in features.places:
            columns.append(pl.Series(name, features.column(name), nan_to_null=True))
    return pl.DataFrame(columns) if columns else pl.DataFrame(height=len(rows))


def readable_names(rows: pl.DataFrame, features: Matrix) -> list[str]:
    computed = (name for name in features.names if name not in rows)
    return [*_own_columns(rows), "risk", "expected_loss", *computed]


def hits(condition: pl.Expr, values: pl.DataFrame, names: Callable[[], list[str]]) -> np.ndarray:
    """Whether each row meets the condition. An error suggests one of the `names`."""
    try:
        found = values.with_columns_seq(condition.alias("\0")).get_column("\0")
    except pl.exceptions.PolarsError as error:
        if unknown := [name for name in condition.meta.root_names() if name not in values]:
            close = difflib.get_close_matches(unknown[0], names(), n=1)
            hint = f'Did you mean "{close[0]}"?' if close else "docs/decisions.md lists what is."
            raise InputError(f'"{unknown[0]}" is nothing that a rule can read. {hint}') from None
        raise InputError(
            f"The condition cannot be applied: {str(error).splitlines()[0]}."
        ) from None
    if found.dtype not in (pl.Boolean, pl.Null):
        raise InputError("The condition is neither true nor false. Compare it, as in amount > 100.")
    found = found.cast(pl.Boolean)
    return (found.fill_null(False) if found.has_nulls() else found).to_numpy()


def _own_columns(rows: pl.DataFrame) -> dict[str, str]:
    """A column of tipoff's own keeps its name where an attribute has the same."""
    given = [name for name in rows.columns if name not in OUTCOMES]
    return {plain_name(name): name for name in given} | {n: n for n in given if n == plain_name(n)}
