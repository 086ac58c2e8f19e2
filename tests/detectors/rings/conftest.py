from functools import partial

import polars as pl
import pytest

from graphdb import rings
from tipoff.detectors.rings.grouping import GraphAlgorithms
from tipoff.detectors.rings.identity import KNOWN
from tipoff.detectors.rings.network import Network
from tipoff.detectors.rings.scoring import EVIDENCE, Rings, score_rings

EDGES = pl.Schema(dict.fromkeys(("source", "target", "time"), pl.Int64))


def network_of(tables):
    """From input tables. An id that `users` lacks is a stub's."""
    edges = [tables[name] for name in ("contacts", "transfers") if name in tables]
    ends = [rows.select(user_id=end) for rows in edges for end in ("source", "target")]
    users = tables["users"].select("user_id", pl.col("created_at").dt.epoch("us"), stub=False)
    users = pl.concat([users, *ends], how="diagonal").unique("user_id", keep="first")
    users = users.sort("user_id").with_columns(pl.col("stub").fill_null(True))
    time, ids = pl.col("time").dt.epoch("us"), pl.Enum(users["user_id"])

    def node(column):
        return pl.col(column).cast(ids).to_physical().cast(pl.Int64)

    contacts, transfers = (
        tables[name].select(node("source"), node("target"), time)
        if name in tables
        else EDGES.to_frame()
        for name in ("contacts", "transfers")
    )
    entity = pl.struct("kind", "value").rank("dense").cast(pl.Int64) - 1
    links = tables["links"].select("kind", "value", time, node=node("user_id"), entity=entity)
    values = links.unique("entity").sort("entity")["value"]
    no_batches = pl.DataFrame(schema={"node": pl.Int64, "batch": pl.Int64})
    return Network(users, contacts, transfers, links, values, no_batches)


@pytest.fixture
def find(server):
    algorithms = GraphAlgorithms(
        partial(rings.components, server), partial(rings.communities, server)
    )

    def find(tables, evidence=(), known=None):
        evidence = pl.DataFrame(evidence, EVIDENCE, orient="row")
        known = KNOWN.to_frame() if known is None else known
        return score_rings(Rings.of(network_of(tables), algorithms), evidence, known)

    return find
