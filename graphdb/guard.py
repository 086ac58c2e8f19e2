"""Running a user's Cypher without letting it change anything.

A read session is not enough: it still runs `gds.graph.drop`, `gds.graph.export`, `LOAD CSV` and
`SHOW USERS`, and Community has no roles. So the server's plan must show a plain read. A plan
leaves some nested expressions out, so the calls in the text are checked as well.
"""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import islice
from typing import Any

import neo4j

from graphdb.connection import Graph
from graphdb.errors import QueryError

ALLOWED_CALLS = re.compile(
    r"""db\.(labels|relationshipTypes|propertyKeys|schema\.\w+)
    | (date|time|localtime|datetime|localdatetime|duration|point|vector\.similarity)\.\w+
    | gds\.(version|graph\.(list|exists)|util\.\w+|similarity\.\w+|\w+(\.\w+)?\.(stream|stats))
    """,
    re.VERBOSE | re.IGNORECASE,
)
REFUSED_OPERATORS = re.compile(r"LoadCSV|Terminate|Show(?!Indexes|Constraints)|Administration")
TOKEN = re.compile(
    r"""(?P<skip> //[^\r\n]* | /\*.*?\*/ | [\s\x1c-\x1f]+ )
    | (?P<text> '(?:\\.|[^'\\])*' | "(?:\\.|[^"\\])*" )
    | `(?P<quoted>(?:``|[^`])*)` | (?P<plain>\w+|.)""",
    re.VERBOSE | re.DOTALL,
)


@dataclass(frozen=True)
class Answer:
    columns: list[str]
    rows: list[tuple[Any, ...]]
    truncated: bool


def run_read_only(
    graph: Graph, cypher: str, parameters: Mapping[str, Any], *, max_rows: int, seconds: float
) -> Answer:
    _check_text(cypher)
    with graph.session(default_access_mode=neo4j.READ_ACCESS) as session:
        try:
            explain = neo4j.Query(f"EXPLAIN {cypher}", timeout=seconds)
            _check_plan(session.run(explain, dict(parameters)).consume())
            with session.begin_transaction(timeout=seconds) as transaction:
                result = transaction.run(cypher, dict(parameters))
                columns = list(result.keys())
                rows = [tuple(record) for record in islice(result, max_rows + 1)]
                transaction.rollback()
        except neo4j.exceptions.Neo4jError as error:
            raise QueryError(_explain(error, seconds)) from None
    return Answer(columns, rows[:max_rows], truncated=len(rows) > max_rows)


def _check_text(cypher: str) -> None:
    code = " ".join(_tokens(cypher)).replace(" . ", ".")
    if re.search(r"\bLOAD CSV\b", code, re.IGNORECASE):
        raise _refusal("it uses LOAD CSV")
    calls = re.findall(r"(?<![\w.])(\w+(?:\.\w+)+) \(", code)
    calls += re.findall(r"\bCALL (\w+(?:\.\w+)+)", code, re.IGNORECASE)
    for name in calls:
        _check_call(name)


def _tokens(cypher: str) -> Iterator[str]:
    """Names and signs, as Neo4j reads them: it decodes \\uXXXX before anything else."""
    decoded = re.sub(
        r"\\\\|\\u+([0-9a-fA-F]{4})", lambda m: chr(int(m[1], 16)) if m[1] else m[0], cypher
    )
    for token in TOKEN.finditer(decoded):
        if not token["skip"]:
            yield token["plain"] or token["quoted"] or "''"


def _check_plan(summary: neo4j.ResultSummary) -> None:
    if summary.query_type != "r":
        raise _refusal("it writes to the graph or manages the server")
    for step in _steps(summary.plan or {}):
        operator = step.get("operatorType", "")
        if REFUSED_OPERATORS.match(operator):
            raise _refusal(f"it uses {operator.partition('@')[0]}")
        if operator.startswith("ProcedureCall"):
            _check_call(step["args"]["Details"].partition("(")[0])


def _steps(plan: Mapping[str, Any]) -> Iterator[Mapping[str, Any]]:
    yield plan
    for child in plan.get("children", ()):
        yield from _steps(child)


def _check_call(name: str) -> None:
    if not ALLOWED_CALLS.fullmatch(name):
        raise _refusal(f"{name} is not among the calls known to be read-only")


def _refusal(cause: str) -> QueryError:
    return QueryError(
        f"Only read-only queries run here, and this one was refused: {cause}.\n"
        "For anything else, connect with your own client; `tipoff db info` says how."
    )


def _explain(error: neo4j.exceptions.Neo4jError, seconds: float) -> str:
    code = error.code or ""
    if "TransactionTimedOut" in code:
        return f"The query was stopped after {seconds:g} s. Narrow it, or raise query_seconds."
    if "OutOfMemory" in code or "MemoryLimit" in code:
        return "The query needs more memory than one query may use. Narrow it, or add a LIMIT."
    return f"Neo4j cannot run this query: {(error.message or code).replace('EXPLAIN ', ' ' * 8)}"
