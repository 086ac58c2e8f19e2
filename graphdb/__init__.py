"""Neo4j and GDS. All of tipoff's Cypher lives here. Internal: programs use `tipoff.Workspace`."""
