"""When two rows are the same event. Exports, their files and posts are all compared here.

Two rows that both have an `event_id` go by it. Any others go by their values, one to one: three
equal rows beside two that are known hold one new event.
"""

import numpy as np
import polars as pl

from tipoff.clock import TIME
from tipoff.inputs.hashing import hashed, scrambled
from tipoff.inputs.tables import LINK_TABLES, TABLES
from tipoff.inputs.values import FEW
from tipoff.inputs.values.statuses import FAILED

KEY = np.dtype(
    [("values", "u8"), ("id", "u8")]
    + [(name, "u4") for name in ("owner", "time", "amount", "currency", "status", "label")]
)
"""Hashes of a row, which are 0 where it has nothing. `values` leaves out the id, the money and
the outcome.
They differ between versions of Polars, so they are never stored."""
Keys = np.ndarray
Places = np.ndarray
TYPES = {"time": TIME, "days": pl.Int64(), "amount": pl.Float64()}
OPTIONAL = {"id": "event_id"} | {name: name for name in ("amount", "currency", "status", "label")}
"""The fields of a KEY that are not part of its `values`, with their columns."""
UNMATCHED = -1
OF_A_REFUND = " (refund)"
REFUND_KINDS = "(?i)refund|credit|chargeback|return"


def owner_column(table: str) -> str:
    """`user_id`, `source` or `session_id`."""
    return TABLES["links" if table in LINK_TABLES else table][0].name


def is_marked_refund(amount: pl.Expr, kind: pl.Expr) -> pl.Expr:
    return ((amount < 0) & kind.str.contains(REFUND_KINDS)).fill_null(False)


def own_ids(ids: pl.Series, amounts: pl.Series, kinds: pl.Series) -> pl.Series:
    """Of transfers. A refund may come under its payment's id, and so gets a suffix."""
    if not (amounts < 0).any():
        return ids
    is_refund = pl.select(is_marked_refund(pl.lit(amounts), pl.lit(kinds))).to_series()
    return (ids + OF_A_REFUND).zip_with(is_refund, ids)


def keys_of(table: str, rows: pl.DataFrame) -> Keys:
    keys = np.zeros(len(rows), KEY)
    if not len(rows):
        return keys
    columns = _compared_columns(table, rows)
    hashes = dict(zip(columns, hashed(list(columns.values())), strict=True))
    keys["owner"] = owner = hashes[owner_column(table)]
    # Many programs number each session's actions from 1, so there an id never changes its owner.
    keys["time"] = owner if table == "actions" else hashes["time"]
    for field, name in OPTIONAL.items():
        if (found := hashes.pop(name, None)) is not None:
            keys[field] = found | (found != 0)  # so that no value is cut down to 0
    for found in hashes.values():
        keys["values"] = scrambled(keys["values"]) + found
    return keys


def match(rows: Keys, known: Keys) -> Places:
    """For each row, the place of the same event among the `known`, or UNMATCHED."""
    places, is_free = np.full(len(rows), UNMATCHED), np.ones(len(known), bool)

    def pair(fields: tuple[str, ...], ours: np.ndarray, theirs: np.ndarray) -> None:
        here = np.flatnonzero(ours & (places == UNMATCHED))
        there = np.flatnonzero(theirs & is_free)
        if len(here) and len(there):
            found, at = _one_to_one(_mixed(rows[here], fields), _mixed(known[there], fields))
            places[here[found]], is_free[there[at]] = there[at], False

    if not len(known):
        return places
    has_id, had_id = rows["id"] != 0, known["id"] != 0
    pair(("id", "owner"), has_id, had_id)
    pair(("id", "time"), has_id, had_id)  # its owner was corrected
    for ours, theirs in ((has_id, ~had_id), (~has_id, np.ones_like(had_id))):
        pair(("values", "amount", "currency"), ours, theirs)
        # An earlier export may have lacked the money's columns, or a later one may.
        for lacking, fields in (("currency", ("values", "amount")), ("amount", ("values",))):
            lacks, lacked = rows[lacking] == 0, known[lacking] == 0
            pair(fields, ours & lacks, theirs & ~lacked)
            pair(fields, ours & ~lacks, theirs & lacked)
    return places


def is_superseded(keys: Keys) -> np.ndarray:
    """Whether a later row has the same owner and `event_id`, and so repeats or corrects it."""
    superseded, named = np.zeros(len(keys), bool), np.flatnonzero(keys["id"])
    if len(named) > FEW or len(set(keys["id"][named].tolist())) < len(named):
        ids = pl.Series(_mixed(keys[named], ("id", "owner")))
        superseded[named] = ~ids.is_last_distinct().to_numpy()
    return superseded


def is_corrected(rows: Keys, known: Keys) -> np.ndarray:
    """For pairs that are the same event: whether they disagree on a value that both have."""
    differs = rows["values"] != known["values"]
    for name in ("amount", "currency"):
        differs |= (rows[name] != known[name]) & (rows[name] != 0) & (known[name] != 0)
    for name in ("status", "label"):  # these may come later than the rest
        differs |= (rows[name] != known[name]) & (rows[name] != 0)
    return np.asarray(differs)


def only_settles(rows: Keys, known: Keys) -> np.ndarray:
    """For pairs that are the same transfer: whether neither failed, and all else agrees."""
    [failed] = keys_of("transfers", pl.DataFrame({"status": [FAILED]}))["status"]
    others = rows.copy()
    others["status"] = 0
    has_failed = (rows["status"] == failed) | (known["status"] == failed)
    return np.asarray(~has_failed & ~is_corrected(others, known))


def has_other_owner(rows: Keys, known: Keys) -> np.ndarray:
    """Whether a row's `event_id` is known, and only under other owners."""
    if not len(known):
        return np.zeros(len(rows), bool)
    fields = ("id", "owner")
    is_used = (rows["id"] != 0) & np.isin(rows["id"], known["id"])
    return np.asarray(is_used & ~np.isin(_mixed(rows, fields), _mixed(known, fields)))


class KeyIndex:
    """Many events' keys, among which those that could match a few rows are found quickly."""

    def __init__(self, keys: Keys) -> None:
        self._keys, named = keys, np.flatnonzero(keys["id"])
        values, ids = np.ascontiguousarray(keys["values"]), keys["id"][named]
        self._by_values = values.argsort().astype(np.uint32)
        self._by_id = named[ids.argsort()].astype(np.uint32)
        self._values, self._ids = np.sort(values), np.sort(ids)

    def near(self, rows: Keys) -> Keys:
        same_id = self._by_id[_equal_to(self._ids, rows["id"])]
        same_values = self._by_values[_equal_to(self._values, rows["values"])]
        return self._keys.take(np.union1d(same_id, same_values))


def _equal_to(ordered: np.ndarray, wanted: np.ndarray) -> Places:
    wanted = np.unique(wanted)
    starts, ends = ordered.searchsorted(wanted, "left"), ordered.searchsorted(wanted, "right")
    counts = ends - starts
    return np.asarray(np.arange(counts.sum()) + np.repeat(ends - counts.cumsum(), counts))


def _one_to_one(ours: np.ndarray, theirs: np.ndarray) -> tuple[Places, Places]:
    """The places of the pairs that match: the n-th of equal numbers here with the n-th there."""
    here, there = np.argsort(ours, kind="stable"), np.argsort(theirs, kind="stable")
    ours, theirs = ours[here], theirs[there]
    nth = np.arange(len(ours)) - ours.searchsorted(ours, "left")
    at = theirs.searchsorted(ours, "left") + nth
    found = at < theirs.searchsorted(ours, "right")
    return here[found], there[at[found]]


def _mixed(keys: Keys, fields: tuple[str, ...]) -> np.ndarray:
    mixed = keys[fields[0]]
    for name in fields[1:]:
        mixed = mixed * np.uint64(0x9E3779B97F4A7C15) + keys[name]
    return np.asarray(mixed)


def _compared_columns(table: str, rows: pl.DataFrame) -> dict[str, pl.Series]:
    columns = {}
    for column in TABLES["links" if table in LINK_TABLES else table]:
        if column.is_stored and (name := column.name) not in ("fraud_type", "labeled_at"):
            kind = TYPES.get(name, pl.String())
            if name in rows:
                columns[name] = rows[name].cast(kind)
            else:
                columns[name] = pl.Series([column.default], dtype=kind).new_from_index(0, len(rows))
    if table == "transfers":
        columns["event_id"] = own_ids(columns["event_id"], columns["amount"], columns["kind"])
    return columns
