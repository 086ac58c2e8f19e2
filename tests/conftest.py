"""One real Neo4j for the whole run."""

import os

import pytest
from hypothesis import settings

from graphdb.connection import Address, connect
from graphdb.embedded import home
from tipoff import Workspace
from tipoff.detectors.accounts.model import classifier, stacker
from tipoff.simulation import simulate

settings.register_profile("quick", derandomize=True, max_examples=60, deadline=None, database=None)
settings.load_profile("quick")

# A developer's own server and settings must never reach a test.
for name in set(os.environ) - {"TIPOFF_JAR_FOLDER", "TIPOFF_MAVEN_MIRROR"}:
    if name.startswith(("NEO4J_", "TIPOFF_")):
        del os.environ[name]
# On graphs this small, Java's optimizing compiler costs more than it gains.
os.environ["JAVA_TOOL_OPTIONS"] = "-XX:TieredStopAtLevel=1"
# Tests fill and empty the graph all the time, and Neo4j would plan each query anew.
home.FIXED_SETTINGS["dbms.cypher.min_replan_interval"] = "1h"
# A quarter of the trees, in steps four times as long. A test of accuracy puts the usual ones back.
USUAL_TREES = dict(stacker.COARSE_TREES)
stacker.COARSE_TREES |= {"rounds": 50, "eta": 0.2}
classifier.TYPE_TREES["rounds"] //= 4


def pytest_make_parametrize_id(val, argname):
    """Keep bytes out of tests' ids: an archive holds the time, and workers must agree on ids."""
    return argname if isinstance(val, bytes) else None


@pytest.fixture(scope="session")
def server(tmp_path_factory):
    """The connection that tests share. To their workspaces it is the user's own server."""
    with Workspace(tmp_path_factory.mktemp("server")) as owner:
        owner.query("RETURN 1")
        info = owner.db_info()
        with connect(Address(info.uri, info.username, info.password)) as graph:
            yield graph


def use_empty(graph, patch):
    graph.run_autocommit("MATCH (n) CALL (n) { DETACH DELETE n } IN TRANSACTIONS")
    patch.setenv("NEO4J_URI", graph.address.uri)
    patch.setenv("NEO4J_PASSWORD", graph.address.password)


@pytest.fixture
def graph(server, monkeypatch):
    """The shared server, emptied, with NEO4J_URI pointing at it."""
    use_empty(server, monkeypatch)
    return server


@pytest.fixture
def workspace(graph, tmp_path):
    with Workspace(tmp_path / "workspace") as workspace:
        yield workspace


@pytest.fixture(scope="module")
def usual_trees():
    with pytest.MonkeyPatch.context() as patch:
        for name, value in USUAL_TREES.items():
            patch.setitem(stacker.COARSE_TREES, name, value)
        yield


@pytest.fixture(scope="module")
def module_graph(server):
    """As `graph`, but emptied once for the module."""
    with pytest.MonkeyPatch.context() as patch:
        use_empty(server, patch)
        yield server


@pytest.fixture(scope="session")
def population():
    return simulate(1_000, seed=1, fraud_rate=0.12)


@pytest.fixture(scope="module")
def scored(module_graph, population, tmp_path_factory):
    """A workspace after `run`. Its module must not also use `graph`, which would empty it."""
    folder = tmp_path_factory.mktemp("scored")
    (folder / "tipoff.toml").write_text(
        'horizons = [30, 120]\nsnapshot_days = 90\nexclude_detectors = ["older"]\n'
    )
    with Workspace(folder) as workspace:
        workspace.run(population.tables, folder / "out")
        yield workspace
