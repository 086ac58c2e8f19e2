"""A digest of the data day by day, which tells from what time on two versions of it differ."""

import polars as pl
from pydantic import BaseModel

from tipoff.clock import ALWAYS, DAY, NEVER
from tipoff.features.history import History


class DailyFingerprints(BaseModel, frozen=True):
    digests: dict[int, int]

    @classmethod
    def of(cls, history: History) -> "DailyFingerprints":
        return history.memo.once("fingerprints", lambda: cls.of_tables(_facts(history)))

    @classmethod
    def of_labels(cls, history: History) -> "DailyFingerprints":
        key = history.users["key"].gather(history.labels["node"])
        return cls.of_tables([history.labels.select(key, "fraud", time="known_at")])

    @classmethod
    def of_tables(cls, tables: list[pl.DataFrame]) -> "DailyFingerprints":
        facts = pl.concat(
            rows.lazy().select(day=pl.col("time") // DAY, hash=pl.struct(pl.all()).hash(seed=kind))
            for kind, rows in enumerate(tables)
        )
        # A sum does not depend on the order of the rows.
        days = (
            facts.group_by("day")
            .agg((pl.col("hash") // 2**24).cast(pl.Int128).sum())
            .collect(engine="streaming")
        )
        return cls(digests=dict(days.rows()))

    def first_difference(self, other: "DailyFingerprints") -> int:
        """Features with an earlier cut-off are the same in both. NEVER if all of them are."""
        days = {day for day, _ in self.digests.items() ^ other.digests.items()}
        return min([NEVER, *(day * DAY for day in days)])


def _facts(history: History) -> list[pl.DataFrame]:
    """All that label-free features can see, each with the time from which they can."""
    users, contacts = history.users, history.contacts.edges
    # An untimed contact shows a user to its neighbors before that user's first event.
    seen_early = (history.ties.edges["added"] == ALWAYS).any()
    appears = pl.repeat(ALWAYS, len(users), eager=True) if seen_early else users["since"]

    def keys(nodes: pl.Series) -> pl.Series:
        return users["key"].gather(nodes).alias(nodes.name)

    contacts = contacts.with_columns(keys(contacts["source"]), keys(contacts["target"]))
    profiles = history.profiles.with_columns(time=history.profiles_since(appears))
    return [
        users.select("key", "start", "older", "since", time=appears),
        profiles.drop("until").with_columns(keys(profiles["node"])),
        contacts.select("source", "target", time="added"),
        contacts.filter(pl.col("deleted") < NEVER).select("source", "target", time="deleted"),
        history.activity.with_columns(keys(history.activity["node"])),
        history.payments.with_columns(*map(keys, history.payments.select("node", "other"))),
        history.links.select(keys(history.links["node"]), "time").hstack(
            history.entities.select("kind", "value")[history.links["entity"]]
        ),
    ]
