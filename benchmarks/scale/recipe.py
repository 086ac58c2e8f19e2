"""The accounts paper's method at day 120, as a competent user would write it with the usual tools.

It trains on as many normal accounts as tipoff does. It is spared what tipoff also does: checking
the files, scores out of fold, calibration, communities, directed clustering and reasons.
"""

import sys
from pathlib import Path
from typing import Any

import neo4j
import numpy as np
import pandas as pd
from hmmlearn.hmm import CategoricalHMM
from sklearn.ensemble import RandomForestClassifier

from benchmarks.scale.watch import announce
from graphdb.embedded import EmbeddedServer
from tipoff.detectors.accounts.training.examples import normal_share
from tipoff.settings import Settings

MONTH, MONTHS, BATCH = pd.Timedelta(days=30), 4, 10_000
PROFILE = ["country", "age", "gender", "platform"]
TIMES = {"users": "created_at", "contacts": "time", "activity": "time", "labels": "labeled_at"}


def run(tables: Path, folder: Path) -> None:
    users, contacts, activity, labels = (
        pd.read_csv(tables / f"{name}.csv", parse_dates=[time]) for name, time in TIMES.items()
    )
    announce("Starting Neo4j")
    with EmbeddedServer(folder).lease() as address, address.driver() as driver:
        announce("Loading")
        _load(driver, users, contacts)
        accounts = users.set_index("user_id").assign(cutoff=lambda u: u.created_at + MONTHS * MONTH)
        accounts = accounts[accounts.cutoff <= contacts.time.max()]
        announce("Measuring")
        graph = _graph_measures(driver, accounts)
        announce("Computing features")
        series, local = _series(accounts, contacts, activity), _local(accounts, contacts)
        fraud = accounts.index.isin(labels.user_id)
        normal = np.random.default_rng(0).permutation(np.flatnonzero(~fraud))
        sample = round(len(normal) * normal_share(fraud.sum(), len(normal), Settings()))
        train = np.r_[np.flatnonzero(fraud), normal[:sample]]
        announce("Fitting HMMs")
        ratios = {name: _log_ratio(symbols, fraud, train) for name, symbols in series.items()}
        announce("Training")
        features = pd.get_dummies(accounts[PROFILE]).join([graph, local]).assign(**ratios).fillna(0)
        forest = RandomForestClassifier(300, n_jobs=-1, random_state=0)
        forest.fit(features.iloc[train], fraud[train])
        scores = graph.join(local).assign(risk=forest.predict_proba(features)[:, 1], **ratios)
        announce("Writing")
        _send(driver, "MATCH (u:User {id: row.user_id}) SET u += row", scores.reset_index())
        scores.risk.sort_values(ascending=False).to_csv(folder / "accounts.csv")


def _send(driver: neo4j.Driver, cypher: str, rows: Any) -> None:
    for start in range(0, len(rows), BATCH):
        batch = rows.iloc[start : start + BATCH].to_dict("records")
        driver.execute_query(f"UNWIND $rows AS row {cypher}", rows=batch)


def _load(driver: neo4j.Driver, users: Any, contacts: Any) -> None:
    driver.execute_query("CREATE CONSTRAINT FOR (u:User) REQUIRE u.id IS UNIQUE")
    users, contacts = (
        users.assign(created_at=_seconds(users.created_at)),
        contacts.assign(time=_seconds(contacts.time)),
    )
    _send(driver, "MERGE (u:User {id: row.user_id}) SET u += row", users)
    ends = "MATCH (s:User {id: row.source}) MATCH (t:User {id: row.target})"
    adds, deletes = (contacts[contacts.action == action] for action in ("add", "delete"))
    _send(driver, f"{ends} MERGE (s)-[c:CONTACT]->(t) ON CREATE SET c.added_at = row.time", adds)
    _send(driver, f"{ends} MATCH (s)-[c:CONTACT]->(t) SET c.deleted_at = row.time", deletes)


def _seconds(times: Any) -> Any:
    return times.dt.as_unit("s").astype("int64")


def _graph_measures(driver: neo4j.Driver, accounts: Any) -> Any:
    algorithms = {
        "pagerank": ("{}", "pageRank", "{maxIterations: 500, tolerance: 1e-7}", "score"),
        "clustering": (
            "{undirectedRelationshipTypes: ['*']}",
            *("localClusteringCoefficient", "{}", "localClusteringCoefficient"),
        ),
    }
    found = []
    for time, cohort in accounts.groupby(_seconds(accounts.cutoff.dt.floor(MONTH))):
        columns = {}
        for name, (projection, algorithm, options, field) in algorithms.items():
            driver.execute_query(
                f"""MATCH (s:User)-[c:CONTACT]->(t:User)
                WHERE c.added_at <= $time AND coalesce(c.deleted_at > $time, true)
                RETURN gds.graph.project('snapshot', t, s, {{}}, {projection}).nodeCount""",
                time=int(time),
            )
            rows = driver.execute_query(
                f"CALL gds.{algorithm}.stream('snapshot', {options}) YIELD nodeId, {field} "
                f"RETURN gds.util.asNode(nodeId).id AS user_id, {field} AS value",
                result_transformer_=neo4j.Result.to_df,
            )
            driver.execute_query("CALL gds.graph.drop('snapshot') YIELD graphName RETURN 1")
            columns[name] = rows.set_index("user_id").value.reindex(cohort.index)
        found.append(pd.DataFrame(columns))
    return pd.concat(found).reindex(accounts.index)


def _early(accounts: Any, events: Any, role: str) -> Any:
    rows = events.join(accounts.created_at, on=role, how="inner")
    rows["month"] = ((rows.time - rows.created_at) // MONTH).clip(lower=0)
    return rows[rows.month < MONTHS]


def _series(accounts: Any, contacts: Any, activity: Any) -> dict[str, np.ndarray]:
    days = _early(accounts, activity, "user_id").assign(day=lambda rows: rows.time.dt.floor("D"))
    days = days.drop_duplicates(["user_id", "activity", "day"])
    counts = {
        name: rows.groupby(["user_id", "month"]).size() for name, rows in days.groupby("activity")
    }
    for role in ("source", "target"):
        for action, rows in _early(accounts, contacts, role).groupby("action"):
            counts[f"{action}_{role}"] = rows.groupby([role, "month"]).size()
    tables = {
        name: count.unstack().reindex(index=accounts.index, columns=range(MONTHS)).fillna(0)
        for name, count in counts.items()
    }
    return {name: np.digitize(table, [1, 6]) for name, table in tables.items()}


def _local(accounts: Any, contacts: Any) -> Any:
    adds = contacts[contacts.action == "add"]
    back = adds.groupby(["target", "source"]).time.min().rename("returned")
    sent = _early(accounts, adds, "source").join(back, on=["source", "target"])
    began = sent[~(sent.returned < sent.time)]
    accepted = (began.returned <= began.created_at + MONTHS * MONTH).groupby(began.source).mean()
    local = pd.DataFrame({"degree": sent.groupby("source").size(), "accept_rate": accepted})
    return local.reindex(accounts.index)


def _log_ratio(symbols: np.ndarray, fraud: np.ndarray, train: np.ndarray) -> list[float]:
    models = []
    for rows in (train[fraud[train]], train[~fraud[train]]):
        # hmmlearn's default, in logarithms, takes several times as long.
        model = CategoricalHMM(
            2, n_features=3, emissionprob_prior=1.5, random_state=0, implementation="scaling"
        )
        models.append(model.fit(symbols[rows].reshape(-1, 1), [MONTHS] * len(rows)))
    return [models[0].score(each[:, None]) - models[1].score(each[:, None]) for each in symbols]


if __name__ == "__main__":
    run(Path(sys.argv[1]), Path(sys.argv[2]))
