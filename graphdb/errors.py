"""Failures whose message is written for the user: the cause, then the next step."""


class GraphError(Exception):
    """The database cannot do what was asked."""


class QueryError(GraphError):
    """A user's own Cypher is wrong, or is not read-only."""
