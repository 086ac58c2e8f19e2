"""What a table shows on its first day did not all begin on that day.

An account that is older than a table may have had its cards and payees for years.
"""

import numpy as np
import polars as pl

from tipoff.clock import ALWAYS, DAY
from tipoff.engine.history import History
from tipoff.engine.streams import Streams
from tipoff.engine.timelines import Floats, Ints

LINK = "link:"
"""Before a kind of link, as a name in `first_times`. Each kind may have begun on its own day."""


def first_uses(history: History) -> pl.DataFrame:
    """When each kind of link was first recorded, as `activity` and `time`."""
    timed = history.links.filter(pl.col("time") > ALWAYS)
    kind = history.entities["kind"].gather(timed["entity"])
    return timed.group_by(activity=LINK + pl.lit(kind)).agg(pl.min("time"))


def first_use(streams: Streams, kind: str) -> int:
    """A Spark shard and the live service know better than their history, in `first_times`."""
    history = streams.history
    loaded: dict[str, int] = history.built.once(LINK, lambda: dict(first_uses(history).rows()))
    return streams.first_times.get(LINK + kind, loaded.get(LINK + kind, ALWAYS))


def new_after(first: int, start: Ints) -> Ints:
    """For accounts created at `start`: the time after which a first appearance is a beginning."""
    return np.where((start <= first) & (first > ALWAYS), first + DAY - 1, ALWAYS)


def only_new(in_windows: Floats, since_then: np.ndarray, cutoff: Ints, after: Ints) -> Floats:
    """Counts of first appearances by window, less those up to `after`. Until then, missing."""
    counts = np.minimum(in_windows, since_then[:, None])
    return np.where((cutoff > after)[:, None], counts, np.nan)
