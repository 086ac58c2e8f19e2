"""Neo4j Community with OpenGDS, run as a separate process with no Docker or Java install."""

from graphdb.embedded.server import EmbeddedServer

__all__ = ["EmbeddedServer"]
