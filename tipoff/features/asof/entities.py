"""Who had used an entity by a given time. A question costs the same however many did."""

from dataclasses import dataclass

import numpy as np
import polars as pl

from tipoff.clock import ALWAYS, DAY, HOUR, MONTH, NEVER
from tipoff.features.asof.contacts import columns
from tipoff.features.asof.segments import Index, Ints
from tipoff.features.asof.sums import AsOfSums
from tipoff.features.history import History
from tipoff.features.moments import Moments

MEMO = "entity use"
HUB = 50
"""An entity that more accounts have used, such as a carrier's address, ties nobody together."""
RECENT = {"1d": DAY, "30d": MONTH}
PRECISION = 1024


class EntityCounts:
    """Sums over an entity's users, from `described_uses`. Each account adds its own share."""

    def __init__(self, uses: pl.DataFrame) -> None:
        entity, used, until = columns(uses, "entity", "time", "until")
        # An account's spans do not overlap, so it counts once.
        self._active = {
            name: AsOfSums(entity, used, np.minimum(until, used + window))
            for name, window in {"1h": HOUR, **RECENT}.items()
        }
        firsts = uses.filter("is_first")
        self._ever = AsOfSums(*columns(firsts, "entity", "time"))
        traits = self._ever.totals(firsts.select("was_new", "known").to_numpy())
        self._totals = np.column_stack([self._ever.counts, traits])

    def users(self, entity: Ints, time: Ints) -> Ints:
        """As (questions, 3): how many had used it, and their totals of `was_new` and `known`."""
        return self._totals[self._ever.slots(entity, time)]

    def active(self, window: str, entity: Ints, time: Ints) -> Ints:
        """How many accounts had used it within the window."""
        return self._active[window].count(entity, time)


@dataclass(frozen=True)
class EntityUse:
    uses: pl.DataFrame
    """`history.links`, with `kind`, and these:

    first, until: the account's first use of the entity, and its next one.
    alongside: the other accounts that had used it within the hour before.
    was_new, known: at its first use, whether the account was under a day old, and the logarithm
    of how many entities of that kind it had.
    """
    firsts: pl.DataFrame
    """Those that are an account's first of the entity."""
    by_entity: Index
    counts: EntityCounts

    @classmethod
    def of(cls, history: History, counts: EntityCounts | None = None) -> "EntityUse":
        """A history that has only some of the links is given the `counts` of them all."""

        def index() -> "EntityUse":
            uses = described_uses(history.links, history.entities, history.users["start"])
            if history.whole:
                uses = uses.cast({"kind": pl.String}).cast(
                    {"kind": pl.Enum(history.whole.link_kinds)}
                )
            whole, firsts = counts or EntityCounts(uses), uses.filter("is_first")
            entity, used = columns(uses, "entity", "time")
            alongside = np.where(used > ALWAYS, whole.active("1h", entity, used) - 1, 0)
            by_entity = Index(firsts["entity"].to_numpy(), len(history.entities))
            return cls(uses.with_columns(alongside=alongside), firsts, by_entity, whole)

        return history.memo.once(MEMO, index)

    def users_of(self, entities: Ints) -> pl.DataFrame:
        """`node` and `first` of each user, with the entity's place in `entities` as `asked`."""
        asked, place = self.by_entity.find(entities)
        return self.firsts[place].select("node", "first").with_columns(asked=asked)

    def own_uses(self, moments: Moments) -> pl.DataFrame:
        return moments.events("uses", self.uses)

    def own_entities(self, moments: Moments) -> pl.DataFrame:
        """Each account's latest use of each entity, with the number of `others` who had used it."""
        latest = self.own_uses(moments).filter(pl.col("until") > pl.col("cutoff"))
        users = self.counts.users(*columns(latest, "entity", "cutoff"))[:, 0]
        return latest.with_columns(others=users - 1)


def described_uses(links: pl.DataFrame, entities: pl.DataFrame, start: pl.Series) -> pl.DataFrame:
    """The columns of `EntityUse.uses` that follow from the account's own links."""
    kinds, time, pair = entities["kind"], pl.col("time"), ("node", "entity")
    uses = links.with_columns(
        kind=kinds.cast(pl.Enum(kinds.unique().sort())).gather(links["entity"]),
        is_first=pl.struct(pair).is_first_distinct(),
        first=time.min().over(pair),
        until=time.shift(-1).over(pair).fill_null(NEVER),
        start=start.gather(links["node"]),
    )
    # Each window is a step of its own, since Polars runs a nested one group by group.
    uses = uses.with_columns(known=pl.col("is_first").cum_sum().over("node", "kind"))
    uses = uses.with_columns(pl.max("known").over("node", "kind", "time"))
    was_new = (pl.col("first") > ALWAYS) & (pl.col("first") < pl.col("start") + DAY)
    return uses.with_columns(
        was_new=was_new.cast(pl.Int32),
        known=(pl.col("known").log() * PRECISION).round().cast(pl.Int32).first().over(pair),
    ).drop("start")
