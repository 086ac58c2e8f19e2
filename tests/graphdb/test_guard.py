import pytest

from graphdb.errors import QueryError
from graphdb.guard import run_read_only


def ask(graph, cypher, max_rows=100, seconds=30, **parameters):
    return run_read_only(graph, cypher, parameters, max_rows=max_rows, seconds=seconds)


@pytest.mark.parametrize(
    "cypher",
    [
        "CREATE (:User {id: 'x'})",
        "MATCH (u:User) SET u.label = 'normal'",
        "CREATE INDEX FOR (u:User) ON (u.x)",
        "SHOW USERS",
        "SHOW SETTINGS",
        "SHOW TRANSACTIONS",
        "TERMINATE TRANSACTIONS 'neo4j-transaction-0'",
        "CALL dbms.listConfig()",
        "CALL gds.graph.drop('g')",
        "CALL gds.graph.export('g', {dbName: 'copy'})",
        "CALL gds.pageRank.write('g', {writeProperty: 'p'})",
        "CALL gds.pageRank.mutate('g', {mutateProperty: 'p'})",
        "CALL `gds`.`graph` /* */ .drop('g')",
        r"CALL gds.graph.\u0064rop('g')",
        "MATCH (u) RETURN gds.graph.project('g', u)",
        "RETURN [x IN [1] | COLLECT { CALL gds.graph.drop('g') YIELD graphName RETURN 1 }]",
        "LOAD CSV FROM 'file:///none.csv' AS row RETURN row",
        "RETURN EXISTS { load /**/ csv FROM 'file:///none.csv' AS row RETURN row }",
    ],
)
def test_anything_but_a_plain_read_is_refused(server, cypher):
    with pytest.raises(QueryError, match="Only read-only queries"):
        ask(server, cypher)


@pytest.mark.parametrize(
    ("cypher", "value"),
    [
        ("RETURN 'LOAD CSV gds.graph.drop()' // CALL dbms.x()", "LOAD CSV gds.graph.drop()"),
        ("RETURN duration.inDays(date('2024-01-01'), date('2024-01-03')).days", 2),
        ("RETURN gds.similarity.jaccard([1, 2], [2, 3, 4])", 0.25),
        ("CALL db.labels() YIELD label RETURN count(*) >= 0", True),
        ("WITH {a: 1} AS m WHERE m.a IN ([1]) AND (m.a > 0) RETURN m.a;", 1),
    ],
)
def test_reads_are_allowed(server, cypher, value):
    assert ask(server, cypher).rows == [(value,)]


def test_a_parameter_stays_text(server):
    text = "') DETACH DELETE u //"
    assert ask(server, "RETURN $text", text=text).rows == [(text,)]


def test_rows_are_capped_and_the_answer_says_so(server):
    answer = ask(server, "UNWIND range(1, 1000000) AS n RETURN n", max_rows=3)
    assert (answer.rows, answer.truncated) == ([(1,), (2,), (3,)], True)


def test_a_slow_query_is_stopped(server):
    endless = "UNWIND range(1, 100000) AS a UNWIND range(1, 100000) AS b RETURN sum(a + b)"
    with pytest.raises(QueryError, match=r"stopped after 0\.5 s"):
        ask(server, endless, seconds=0.5)


def test_a_mistake_gets_the_servers_words(server):
    with pytest.raises(QueryError, match="Variable `v` not defined"):
        ask(server, "MATCH (u) RETURN v")
