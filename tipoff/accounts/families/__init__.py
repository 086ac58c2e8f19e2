"""The feature families, one to a file. The first four are the accounts paper's."""

from tipoff.accounts.families import (
    communities,
    embedding,
    global_social,
    graph_network,
    known_fraud,
    local_social,
    mix,
    neighbors,
    position,
    profile,
    timing,
    usage,
)

FAMILIES = {
    module.FAMILY.name: module.FAMILY
    for module in (
        profile,
        usage,
        local_social,
        global_social,
        timing,
        mix,
        neighbors,
        communities,
        embedding,
        position,
        known_fraud,
    )
}
CATALOG = {**FAMILIES, graph_network.FAMILY.name: graph_network.FAMILY}


def family_of(column: str) -> str:
    return column.partition(".")[0]
