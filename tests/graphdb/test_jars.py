import hashlib
import threading
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer

import pytest

from graphdb.embedded.jars import Jar, fetch
from graphdb.errors import GraphError

CONTENT = b"the bytes of a jar"
JAR = Jar("org.example:thing:1.0", len(CONTENT), hashlib.sha256(CONTENT).hexdigest())


@pytest.fixture
def mirror(tmp_path):
    """A repository on loopback: its URL, and the one file that it serves."""
    file = tmp_path / "mirror/org/example/thing/1.0/thing-1.0.jar"
    file.parent.mkdir(parents=True)
    file.write_bytes(CONTENT)
    handler = partial(SimpleHTTPRequestHandler, directory=tmp_path / "mirror")
    with ThreadingHTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,)).start()
        yield f"http://reader:secret@127.0.0.1:{server.server_port}", file
        server.shutdown()


def test_what_an_interrupted_download_left_is_fetched_again(mirror, tmp_path):
    jars = tmp_path / "jars"
    for leftover in (jars / JAR.path, jars / "partial/0/org/example/thing/1.0/thing-1.0.jar"):
        leftover.parent.mkdir(parents=True)
        leftover.write_bytes(CONTENT[:5])
    fetch([JAR], jars, mirror[0])
    assert (jars / JAR.path).read_bytes() == CONTENT


def test_a_whole_folder_needs_no_server(mirror, tmp_path):
    url, file = mirror
    fetch([JAR], tmp_path / "jars", url)
    file.unlink()
    fetch([JAR], tmp_path / "jars", url)
    assert (tmp_path / "jars" / JAR.path).read_bytes() == CONTENT


def test_a_jar_with_another_hash_is_never_put_in_place(mirror, tmp_path):
    url, file = mirror
    file.write_bytes(b"something else")
    with pytest.raises(GraphError, match="SHA-256"):
        fetch([JAR], tmp_path / "jars", url)
    assert not (tmp_path / "jars" / JAR.path).exists()


def test_a_failure_names_the_jar_but_not_the_mirrors_password(mirror, tmp_path):
    url, file = mirror
    file.unlink()
    with pytest.raises(GraphError, match="example:thing:1") as failure:
        fetch([JAR], tmp_path / "jars", url)
    assert "secret" not in str(failure.value)
