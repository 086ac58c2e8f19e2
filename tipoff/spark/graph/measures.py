"""PageRank and triangles of all snapshots at once: a vertex is a user in one snapshot."""

import math
from functools import partial

from graphframes import GraphFrame
from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as sql

from graphdb.measures import DAMPING
from tipoff.spark.graph.pairs import PAIRS, send_home
from tipoff.spark.runtime.cluster import Cluster
from tipoff.spark.totals import Totals

ROUNDS, ROUNDS_TOGETHER = 80, 10
"""These leave 0.85 ** 80 of all PageRank, or two millionths, unspread."""
SNAPSHOTS_IN_A_ROW = 16
"""A join costs by the row, so a user's ranks in this many snapshots travel as columns of one."""
DECIMALS = 6
"""PageRank is rounded, since the order of a sum differs from run to run."""


def measure(cluster: Cluster, totals: Totals) -> None:
    pairs = cluster.to_rows("pairs", PAIRS).withColumn("linked", sql.array_union("up", "down"))
    pairs = cluster.kept("pairs", pairs)

    def vertex(user: str) -> Column:
        return sql.col(user) * len(totals.snapshots) + sql.col("snapshot")

    sums = _ends(pairs).unionByName(_corners(pairs), allowMissingColumns=True)
    counted = ("neighbors", "contacts", "triangles", "links")
    counts = (
        sums.fillna(0)
        .groupBy(vertex("user").alias("id"))
        .agg(*(sql.sum(c).alias(c) for c in counted))
    )
    counts = cluster.kept("counts", counts)

    def reversed_edges(snapshots: str, source: str, target: str) -> DataFrame:
        live = pairs.withColumn("snapshot", sql.explode(snapshots))
        return live.select(vertex(target).alias("src"), vertex(source).alias("dst"))

    edges = reversed_edges("up", "low", "high").union(reversed_edges("down", "high", "low"))
    ranks = pagerank(counts.select("id"), edges, len(totals.snapshots), cluster)
    cluster.deliver(cluster.from_rows(counts.join(ranks, "id"), partial(send_home, totals)))


def pagerank(vertices: DataFrame, edges: DataFrame, snapshots: int, cluster: Cluster) -> DataFrame:
    """By joins, in which a round uses the one before it only once.

    GraphFrames' own `pageRank` uses it twice and then forgets it, so the work to replace a lost
    executor doubles with every round.
    """
    width = math.ceil(snapshots / math.ceil(snapshots / SNAPSHOTS_IN_A_ROW))
    places = range(width)

    def row_of(vertex: str) -> str:
        return f"{vertex} - {vertex} % {snapshots} % {width}"

    graph, place = GraphFrame(vertices, edges), f"id % {snapshots} % {width}"
    shares = (
        graph.edges.withColumnRenamed("src", "id")
        .join(graph.outDegrees, "id")
        .groupBy(sql.expr(row_of("id")).alias("row"), sql.expr(row_of("dst")).alias("to"))
        .agg(*(sql.expr(f"sum(if({place} = {n}, {DAMPING}D / outDegree, 0)) s{n}") for n in places))
        .repartition(cluster.shards, "row")
        .sortWithinPartitions("row")
        .persist()
    )
    rows = graph.vertices.selectExpr(f"{row_of('id')} AS row").distinct()
    own = rows.withColumns({f"r{n}": sql.lit(1 - DAMPING) for n in places})
    ranks = own = cluster.kept("own-ranks", own)
    try:
        for done in range(0, ROUNDS, ROUNDS_TOGETHER):
            for _ in range(ROUNDS_TOGETHER):
                given = shares.join(ranks, "row").selectExpr(
                    "to", *(f"r{n} * s{n}" for n in places)
                )
                sums = (sql.expr(f"sum(r{n}) r{n}") for n in places)
                ranks = own.union(given).groupBy("row").agg(*sums)
            ranks = cluster.kept(f"ranks-{done + ROUNDS_TOGETHER}", ranks)
            (cluster.scratch / f"ranks-{done}").remove()
    finally:
        shares.unpersist()
    in_order = sql.array(*(f"r{n}" for n in places))
    return graph.vertices.join(ranks, sql.expr(f"row = {row_of('id')}")).select(
        "id", sql.round(sql.get(in_order, sql.expr(f"int({place})")), DECIMALS).alias("pagerank")
    )


def _ends(pairs: DataFrame) -> DataFrame:
    return pairs.withColumn("snapshot", sql.explode("linked")).selectExpr(
        "snapshot",
        "1 AS neighbors",
        """stack(2, low, int(array_contains(up, snapshot)),
                    high, int(array_contains(down, snapshot))) AS (user, contacts)""",
    )


def _corners(pairs: DataFrame) -> DataFrame:
    """Each triangle is found once for all snapshots, from its least connected corner, a.

    Only a's pairs of neighbors are listed, and only those better connected than a itself.
    """

    def side(low: str, high: str) -> DataFrame:
        return pairs.selectExpr(
            f"low AS {low}",
            f"high AS {high}",
            f"struct(high_size, high) AS {low}{high}_rank",
            f"linked AS {low}{high}",
            f"array_intersect(up, down) AS {low}{high}_mutual",
        )

    def links(opposite: str) -> str:
        return f"1 + int(array_contains({opposite}_mutual, snapshot))"

    wedges = side("a", "b").join(side("a", "c"), "a").filter("ab_rank < ac_rank")
    together = sql.array_intersect(sql.array_intersect("ab", "ac"), "bc")
    triangles = wedges.join(side("b", "c"), ["b", "c"]).withColumn(
        "snapshot", sql.explode(together)
    )
    return triangles.selectExpr(
        "snapshot",
        "1 AS triangles",
        f"stack(3, a, {links('bc')}, b, {links('ac')}, c, {links('ab')}) AS (user, links)",
    )
