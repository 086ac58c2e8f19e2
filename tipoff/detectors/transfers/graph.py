"""What the graph says of a transfer's two ends, from the account model's own timelines."""

from collections.abc import Callable, Iterator

import numpy as np
import polars as pl

from tipoff.clock import DAY, MICROS, times_of
from tipoff.detectors.accounts.features import FeatureContext, FeatureSet
from tipoff.detectors.transfers.fields import PAYEE, PAYER
from tipoff.engine.cutoffs import rule_for
from tipoff.engine.history import DIRECTIONS
from tipoff.engine.matrix import Block
from tipoff.engine.snapshots import SCHEMA
from tipoff.engine.sources import COMMUNITY, Sources
from tipoff.engine.streams.labels import stamps
from tipoff.engine.streams.ties import OTHER
from tipoff.engine.timelines import Floats, Ints, ints

OF_AN_END = (
    *("age_days", "ties_out", "ties_in", "fraud_ties", "fraud_tie_share"),
    *("pagerank", "clustering", "community_size"),
)
OF_THE_PAIR = ("tied_out_days", "tied_in_days", "same_community", "fraud_two_ties_away")
NAMES = (*(f"{end}_{name}" for end in (PAYER, PAYEE) for name in OF_AN_END), *OF_THE_PAIR)
MEASURES = [list(SCHEMA).index(name) for name in OF_AN_END[-3:]]
OLD_DAYS = 90
"""Anything older is as old as this, so that no age is the calendar in disguise."""
LATEST_TIES = 50


class GraphEvidence:
    def __init__(self, sources: Sources, nodes_of: Callable[[pl.Series], Ints]) -> None:
        """`nodes_of` gives -1 for a null, or for an id that the graph lacks."""
        self._sources, self._nodes_of = sources, nodes_of

    @classmethod
    def of(cls, context: FeatureContext, rows: pl.DataFrame) -> "GraphEvidence | None":
        """For a batch of these transfers. None if no account is tied to another."""
        history = context.history
        if not history.shape.has_ties:
            return None
        wanted = FeatureSet((), rule_for(history), None, context.settings.features)
        sources, ids = context.sources(wanted), history.users["user_id"]
        times = context.snapshots.times_of(rows.select(MICROS - 1).to_series())
        context.snapshots.prepare(np.unique(times).tolist())

        def nodes_of(user_ids: pl.Series) -> Ints:
            places = ids.search_sorted(user_ids).clip(0, len(ids) - 1)
            is_there = ids.gather(places).eq_missing(user_ids).to_numpy()
            return np.where(is_there, ints(places), -1)

        return cls(sources, nodes_of)

    def features(self, rows: pl.DataFrame) -> Iterator[Block]:
        payer, payee = self._nodes_of(rows["source"]), self._nodes_of(rows["target"])
        time = ints(times_of(rows)) - 1
        asker = stamps(self._sources.streams.accounts.label_holdout_group(payer), time)
        has_payee, size = payee >= 0, len(rows)
        nodes = np.concatenate([payer, np.where(has_payee, payee, payer)])
        with np.errstate(all="ignore"):
            ends, community = self._of_ends(nodes, np.tile(time, 2), np.tile(asker, 2))
            tied, two_away = self._of_ties(payer, payee, time, asker)
        same = np.where(community[:size] > 0, community[:size] == community[size:], np.nan)
        of_payee = np.column_stack([ends[size:], *tied, same])
        of_payee[~has_payee] = np.nan
        yield Block(NAMES, np.column_stack([ends[:size], of_payee, two_away]))

    def _of_ends(self, nodes: Ints, times: Ints, asker: Ints) -> tuple[Floats, Floats]:
        sources = self._sources
        degrees, measures = (
            sources.streams.ties.degrees(nodes, times),
            sources.measures(nodes, times),
        )
        fraud = sum(sources.ask(f"labeled:{way}", nodes, asker)[:, 1] for way in DIRECTIONS)
        age = np.clip(times / DAY - sources.streams.accounts.start[nodes] / DAY, 0, OLD_DAYS)
        columns = [age, degrees, fraud, fraud / degrees.sum(axis=1), measures[:, MEASURES]]
        return np.column_stack(columns), measures[:, COMMUNITY]

    def _of_ties(
        self, payer: Ints, payee: Ints, times: Ints, asker: Ints
    ) -> tuple[list[Floats], Floats]:
        """For how long the two have been tied each way, and the fraud beyond the latest ties."""
        ties, tied, two_away = self._sources.streams.ties, [], np.zeros(len(payer))
        for way in DIRECTIONS:
            live, line = ties.live(way, payer, times), ties.lines[way]
            other, question = ints(line.values[live.place, OTHER]), live.question
            is_payee, days = other == payee[question], np.full(len(payer), -1.0)
            since = times[question[is_payee]] / DAY - line.time[live.place[is_payee]] / DAY
            days[question[is_payee]] = np.minimum(since, OLD_DAYS)
            tied.append(days)
            latest = live.bounds[question + 1] - np.arange(len(other)) <= LATEST_TIES
            for second in DIRECTIONS:
                found = self._sources.ask(
                    f"labeled:{second}", other[latest], asker[question[latest]]
                )
                two_away += np.bincount(question[latest], np.minimum(found[:, 1], 1), len(payer))
        return tied, two_away
