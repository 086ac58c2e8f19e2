"""Keeping the transfers' history in step with posted chargebacks, and with verdicts."""

from collections.abc import Collection, Iterable
from typing import Any

import numpy as np
import polars as pl

from tipoff.clock import NEVER, TIME
from tipoff.detectors.transfers.fields import hashes
from tipoff.detectors.transfers.history import Entries, TransferHistory, label_entries
from tipoff.detectors.transfers.tables import LABELS, Transfers, given_labels, with_labels

FRAMES_IN_A_PART = 200
"""Of posted rows. A frame of one row takes a hundred times the memory of that row."""
REPORTED = pl.Schema({"event_id": pl.String(), "label": pl.String(), "labeled_at": TIME})
HAS_ENTRIES = pl.col("fraud") | pl.col("by_verdict")

Row = tuple[Any, ...]


class LiveLabels:
    """A change costs as much as the transfers that it names, however many others there are."""

    def __init__(self, transfers: Transfers, history: TransferHistory) -> None:
        """The `history` has the labels of these transfers already."""
        self._history, self._settings = history, transfers.settings
        self._transfers = _TransfersById(transfers.rows)
        frauds = transfers.records.labels.filter(label="fraud").select(REPORTED.names()).collect()
        self._reported = _by_id(frauds)
        """Any other label that is no verdict leaves no trace in the history."""
        self._verdicts = transfers.verdicts.filter(subject="transfer").with_columns(
            pl.col("at").clip(upper_bound=transfers.now)
        )
        self._labels = _by_id(transfers.labels.filter(HAS_ENTRIES))
        """As the history has them. They may name transfers that have not come."""

    def add_transfers(self, rows: pl.DataFrame) -> None:
        if labeled := self._labels.keys() & self._transfers.add(rows):
            self._change(labeled, self._labels, {})

    def add(self, labels: pl.DataFrame) -> None:
        """A transfer's last label stands."""
        self._reported |= _by_id(labels.select(REPORTED.names()))
        self._settle(set(labels["event_id"]))

    def follow_verdicts(self, standing: pl.DataFrame) -> None:
        """All that there are, each with the time of the data from which it counts."""
        before, self._verdicts = self._verdicts, standing.filter(subject="transfer")
        old, new = (
            set(v.select("subject_id", "label", "at").rows()) for v in (before, self._verdicts)
        )
        if changed := {event_id for event_id, *_ in old ^ new}:
            self._settle(changed)

    def _settle(self, ids: set[str]) -> None:
        verdicts = self._verdicts.filter(pl.col("subject_id").is_in(ids))
        given = given_labels(_frame(self._reported, ids, REPORTED), verdicts, NEVER)
        old = {each: self._labels.pop(each) for each in ids if each in self._labels}
        self._labels |= _by_id(given.filter(HAS_ENTRIES))
        self._change(ids, self._labels, old)

    def _change(self, ids: set[str], new: dict[str, Row], old: dict[str, Row]) -> None:
        rows = self._transfers.get(ids)

        def entries(labels: dict[str, Row]) -> Entries:
            labeled = with_labels(rows, _frame(labels, ids, LABELS), self._settings)
            return label_entries(labeled, self._history.reading)

        self._history.change_labels(entries(new), entries(old))


class _TransfersById:
    def __init__(self, loaded: pl.DataFrame) -> None:
        keys = hashes(loaded["event_id"])
        self._loaded, self._order = loaded, keys.argsort()
        self._keys = keys[self._order]
        self._parts: list[list[pl.DataFrame]] = [[]]
        self._posted: dict[str, int] = {}
        """The part that has each posted transfer."""

    def add(self, rows: pl.DataFrame) -> list[str]:
        """Returns the ids that are new. A refund under its payment's id is not."""
        ids = [each for each in rows["event_id"].to_list() if each and each not in self._posted]
        if not ids:
            return []
        if (rows["amount"] < 0).any():
            ids = list(set(ids) - set(self._among_loaded(ids)["event_id"]))
        if len(self._parts[-1]) == FRAMES_IN_A_PART:
            self._parts[-1:] = [_joined(self._parts[-1]).rechunk()], []
        self._parts[-1].append(rows)
        self._posted.update(dict.fromkeys(ids, len(self._parts) - 1))
        return ids

    def get(self, ids: Collection[str]) -> pl.DataFrame:
        parts = sorted({self._posted[each] for each in ids if each in self._posted})
        frames = (frame for part in parts for frame in self._parts[part])
        rows = _joined([self._among_loaded(ids), *frames]).filter(pl.col("event_id").is_in(ids))
        return rows.unique("event_id", keep="first", maintain_order=True)

    def _among_loaded(self, ids: Collection[str]) -> pl.DataFrame:
        keys = hashes(pl.Series(list(ids), dtype=pl.String))
        places = self._keys.searchsorted(keys)
        is_there = places < self._keys.searchsorted(keys, "right")
        return self._loaded[np.sort(self._order[places[is_there]])]


def _joined(frames: list[pl.DataFrame]) -> pl.DataFrame:
    return pl.concat(frames, how="diagonal_relaxed")


def _by_id(rows: pl.DataFrame) -> dict[str, Row]:
    return {row[0]: row for row in rows.iter_rows()}


def _frame(by_id: dict[str, Row], ids: Iterable[str], schema: pl.Schema) -> pl.DataFrame:
    return pl.DataFrame([by_id[each] for each in ids if each in by_id], schema, orient="row")
