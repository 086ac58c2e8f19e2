"""NEO4J_URI. Every test that uses the `workspace` fixture also goes this way."""

import socket
import ssl
import subprocess
from contextlib import suppress
from dataclasses import replace
from threading import Thread

import numpy as np
import pytest

from graphdb import measures
from graphdb.connection import connect
from graphdb.embedded import EmbeddedServer, process
from graphdb.embedded.home import Home
from tests.tables import contacts
from tipoff import InputError, TipoffError, Workspace

TABLES = {"contacts": contacts(("a", "b", 0))}


def test_other_labels_are_left_alone_and_no_server_is_embedded(workspace, graph):
    graph.run("CREATE (:Customer {id: 'a'})-[:CONTACT]->(:Customer {id: 'b'})")
    workspace.load(TABLES)
    workspace.load({"contacts": contacts(("c", "d", 0))}, replace=True)
    assert graph.run("MATCH (a:Customer)-->(b) RETURN a.id, b.id") == [{"a.id": "a", "b.id": "b"}]
    assert not (workspace.path / "neo4j").exists()


def test_a_wrong_password_is_named_and_not_shown(graph, tmp_path, monkeypatch):
    monkeypatch.setenv("NEO4J_PASSWORD", "not-the-password")
    with pytest.raises(TipoffError, match="refused the password") as failure:
        Workspace(tmp_path).load(TABLES)
    assert "not-the-password" not in str(failure.value)
    assert not (tmp_path / "logs").exists()


def test_no_answer_is_named(tmp_path, monkeypatch):
    with socket.socket() as silent:
        silent.bind(("127.0.0.1", 0))
        monkeypatch.setenv("NEO4J_URI", f"bolt://127.0.0.1:{silent.getsockname()[1]}")
        with pytest.raises(TipoffError, match=r"No answer from Neo4j at bolt://127\.0\.0\.1"):
            Workspace(tmp_path).load(TABLES)


@pytest.fixture(scope="module")
def tls_port(tmp_path_factory):
    """A listener that speaks TLS with a self-signed certificate, and nothing else."""
    pem = tmp_path_factory.mktemp("tls") / "server.pem"
    request = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=localhost"
    subprocess.run(
        ["openssl", *request.split(), "-keyout", pem, "-out", pem], check=True, capture_output=True
    )
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(pem)

    def accept():
        while listener.fileno() >= 0:
            with suppress(OSError), context.wrap_socket(listener.accept()[0], server_side=True):
                pass

    with socket.create_server(("127.0.0.1", 0)) as listener:
        Thread(target=accept, daemon=True).start()
        yield listener.getsockname()[1]


@pytest.mark.parametrize(
    ("scheme", "message"),
    [
        ("bolt+s", r"certificate was refused \(self.signed(?s:.*)SSL_CERT_FILE"),
        ("neo4j+s", "certificate was refused"),
        ("neo4j", r"expects TLS(?s:.*)neo4j\+s://"),
    ],
)
def test_a_tls_failure_is_named(tls_port, tmp_path, monkeypatch, scheme, message):
    monkeypatch.setenv("NEO4J_URI", f"{scheme}://127.0.0.1:{tls_port}")
    with pytest.raises(TipoffError, match=message):
        Workspace(tmp_path).query("RETURN 1")


def test_tls_to_a_server_without_it_is_named(graph, tmp_path, monkeypatch):
    monkeypatch.setenv("NEO4J_URI", graph.address.uri.replace("bolt", "bolt+ssc"))
    with pytest.raises(TipoffError, match=r"TLS handshake failed(?s:.*)with bolt://"):
        Workspace(tmp_path).query("RETURN 1")


def test_a_password_inside_the_uri_is_not_shown(tmp_path, monkeypatch):
    monkeypatch.setenv("NEO4J_URI", "bolt://neo4j:secret@127.0.0.1:1")
    with pytest.raises(TipoffError, match=r'"bolt://127\.0\.0\.1:1" is not the address'):
        Workspace(tmp_path).query("RETURN 1")


def test_an_unknown_database_is_named(graph, tmp_path, monkeypatch):
    monkeypatch.setenv("NEO4J_DATABASE", "elsewhere")
    with pytest.raises(TipoffError, match='no database "elsewhere"'):
        Workspace(tmp_path).query("RETURN 1")


@pytest.mark.slow
def test_a_second_server_without_gds_is_named(server, tmp_path, monkeypatch):
    jars = tmp_path / "jars"
    (jars / "plugins").mkdir(parents=True)
    in_use = Workspace(tmp_path / "unused")._database.embedded.home.jars
    (jars / "lib").symlink_to(in_use / "lib")
    home = Home(tmp_path, jars)
    with home.new_store():
        pass
    java = process.launch(home)
    try:
        process.wait_until_ready(home, java)
        monkeypatch.setenv("NEO4J_URI", home.address.uri)
        monkeypatch.setenv("NEO4J_PASSWORD", home.address.password)
        with pytest.raises(TipoffError, match=r"does not have the Graph Data Science \(GDS\)"):
            Workspace(tmp_path / "workspace").run(TABLES)

        # As on a cluster, where only a secondary has GDS and all members have one password.
        with home.address.driver() as driver:
            change = "ALTER CURRENT USER SET PASSWORD FROM $old TO $new"
            driver.execute_query(change, old=home.address.password, new=server.address.password)
        with connect(
            replace(server.address, uri=home.address.uri, gds_uri=server.address.uri)
        ) as graph:
            measures.require_gds(graph)
            ranks = measures.measure(graph, np.array([0]), np.array([1]), 2, "test")["pagerank"]
        assert ranks.to_list() == pytest.approx([0.15 + 0.85 * 0.15, 0.15])
    finally:
        EmbeddedServer(tmp_path).stop()


def test_tipoff_does_not_stop_a_server_that_is_not_its_own(workspace):
    with pytest.raises(InputError, match="NEO4J_URI is set"):
        workspace.db_stop()


def test_a_graph_of_a_newer_format_is_refused(workspace, graph):
    graph.run("CREATE (:Tipoff {format_version: 999})")
    with pytest.raises(TipoffError, match=r"format version 999(?s:.*)Upgrade tipoff"):
        workspace.load(TABLES)
    assert graph.run("MATCH (u:User) RETURN u") == []


def test_a_new_server_gets_all_that_the_workspace_has_loaded(workspace, graph):
    workspace.load(TABLES)
    graph.run("MATCH (n) DETACH DELETE n")
    workspace.load(TABLES)
    assert workspace.query("MATCH (s)-[:CONTACT]->(t) RETURN s.id, t.id").rows() == [("a", "b")]
