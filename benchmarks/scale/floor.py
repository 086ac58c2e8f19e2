"""Only the database's work: import, start, GDS on the same snapshots, and the same properties.

All that it needs is made beforehand, untimed, from a finished `tipoff run`.
"""

import sys
from pathlib import Path

import numpy as np
import polars as pl

from benchmarks.scale.watch import announce
from graphdb import measures, schema, users, verdicts
from graphdb.connection import Graph, connect
from graphdb.embedded import EmbeddedServer, bulk
from tipoff.clock import END, MONTH, NEVER
from tipoff.simulation import simulate
from tipoff.store.logs import Logs
from tipoff.store.stretches import stretches
from tipoff.threads import parallel_map


def write_population(users: int, folder: Path) -> None:
    simulate(users).write(folder)


def prepare(workspace: Path, folder: Path) -> None:
    logs = Logs(workspace / "logs")
    people = logs.latest("users").drop("valid_after").sort("user_id").with_columns(stub=False)
    contacts = stretches(logs.read("contacts")).sort("source", "target", "added_at")
    folder.mkdir()
    (folder / "arguments").write_text("\n".join(bulk.prepare(folder, people, contacts)))
    (folder / "rows").write_text(str(len(people) + len(contacts)))
    logs.latest("labels").write_parquet(folder / "labels.parquet")
    [scores] = (workspace / "scores").glob("[0-9]*")
    graph, model = (pl.read_parquet(scores / f"node-{n}.parquet") for n in ("measures", "scores"))
    graph.join(model, on="user_id", how="left").sort("user_id").write_parquet(
        folder / "properties.parquet"
    )

    links = contacts.select(
        pl.col("source", "target").cast(pl.Enum(people["user_id"])).to_physical(),
        pl.col("added_at", "deleted_at").dt.epoch("us").fill_null(NEVER),
    ).sort("source", "target")
    added = links["added_at"].to_numpy()
    grid = range((added.min() // MONTH + 1) * MONTH, added.max(), MONTH)
    for number, time in enumerate([END, *reversed(grid)]):
        live = links.filter(pl.col("added_at") <= time, pl.col("deleted_at") > time)
        _, ends = np.unique(live.select("source", "target").to_numpy().T, return_inverse=True)
        np.save(folder / f"snapshot-{number:02}.npy", ends.reshape(2, -1))


def run(folder: Path) -> None:
    server = EmbeddedServer(folder / "neo4j")
    server.home.path.mkdir()
    server.expect_rows(int((folder / "rows").read_text()))
    announce("Importing")
    with server.home.new_store() as scratch:
        for file in list(folder.glob("*.csv")):
            file.rename(scratch / file.name)
        server.home.admin(scratch, *(folder / "arguments").read_text().splitlines())
    announce("Starting Neo4j")
    with server.lease() as address, connect(address) as graph:
        schema.create(graph)
        verdicts.load_labels(graph, pl.read_parquet(folder / "labels.parquet"))
        announce("Measuring")
        list(parallel_map(lambda file: _measure(graph, file), sorted(folder.glob("*.npy")), most=4))
        announce("Writing")
        users.update(graph, pl.read_parquet(folder / "properties.parquet"))


def _measure(graph: Graph, file: Path) -> pl.DataFrame:
    ends = np.load(file)
    return measures.run_algorithms(graph, ends[0], ends[1], int(ends.max()) + 1, "floor")


if __name__ == "__main__":
    run(Path(sys.argv[1]))
