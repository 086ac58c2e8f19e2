"""An embedded server's folder: its settings, its password and the Java commands that use it."""

import os
import re
import secrets
import shutil
import socket
import subprocess
import tempfile
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import psutil

from graphdb.connection import Address
from graphdb.embedded import platforms
from graphdb.embedded.classes import ClassArchive
from graphdb.errors import GraphError

MIB = 2**20
SERVER_CLASS = "org.neo4j.server.CommunityEntryPoint"
FIXED_SETTINGS = {
    "server.default_listen_address": "127.0.0.1",
    "server.http.enabled": "false",
    "server.https.enabled": "false",
    "dbms.usage_report.enabled": "false",
    "server.bolt.telemetry.enabled": "false",
    "dbms.security.auth_enabled": "true",
    "dbms.security.procedures.unrestricted": "gds.*",
    "db.tx_log.preallocate": "false",
    "db.tx_log.rotation.retention_policy": "keep_none",
    # A full disk tears the write that it stops, which was never acknowledged. By default Neo4j
    # then refuses to start; this way it sets the torn end of its log aside.
    "internal.dbms.tx_log.fail_on_corrupted_log_files": "false",
    # Stopping takes half a second instead of ten.
    "internal.dbms.bolt.netty_server_shutdown_quiet_period": "0",
    # LOAD CSV cannot reach the network.
    "internal.dbms.cypher_ip_blocklist": "0.0.0.0/0,::/0",
}


@dataclass(frozen=True)
class Home:
    path: Path
    jars: Path
    heap_mib: int | None = None
    is_small: bool = False
    """Whether the work is too brief for Java's optimizing compiler to repay its own time."""

    @property
    def has_store(self) -> bool:
        return (self.path / "data").exists()

    @property
    def torn_logs(self) -> set[Path]:
        """The unreadable ends of transaction logs that Neo4j has set aside."""
        return set((self.path / "data").rglob("corrupted-*.zip"))

    @property
    def address(self) -> Address:
        """Where the server listens, as of its latest start."""
        settings = (self.path / "conf" / "neo4j.conf").read_text(encoding="utf-8")
        [endpoint] = re.findall(r"^server\.bolt\.listen_address=(.+)$", settings, re.MULTILINE)
        password = (self.path / "password").read_text(encoding="utf-8").rstrip("\r\n")
        return Address(f"bolt://{endpoint}", "neo4j", password, embedded=True)

    @property
    def server_arguments(self) -> list[str]:
        return [SERVER_CLASS, f"--home-dir={self.path}", f"--config-dir={self.path / 'conf'}"]

    @property
    def port(self) -> int:
        return int(self.address.uri.rpartition(":")[2])

    def configure(self, port: int | None = None) -> None:
        """Choose a free port unless one is given, and size the memory for the store as it is."""
        self.write_settings(self.path, port)
        self._link_plugins()

    @property
    def class_archive(self) -> ClassArchive:
        return ClassArchive(self.jars, self.path)

    def java(self, options: list[str]) -> list[str]:
        heap_mib, opened = self._heap_mib, ("java.nio", "java.io", "sun.nio.ch")
        return [
            str(platforms.JAVA),
            f"-Xmx{heap_mib}m",
            *options,
            *(["-XX:TieredStopAtLevel=1"] if self.is_small else []),
            "-XX:+UseParallelGC",
            # With these the heap grows only as needed, and shrinks at `process.release_memory`.
            f"-XX:MaxNewSize={heap_mib // 6}m",
            "-XX:MaxHeapFreeRatio=80",
            "-XX:+UseAdaptiveSizePolicyWithSystemGC",
            *platforms.JAVA_OPTIONS,
            "-XX:+ExitOnOutOfMemoryError",
            "-Dfile.encoding=UTF-8",
            *(f"--add-opens=java.base/{package}=ALL-UNNAMED" for package in opened),
            "-cp",
            os.pathsep.join(str(self.jars / folder / "*") for folder in ("plugins", "lib")),
        ]

    @contextmanager
    def new_store(self) -> Iterator[Path]:
        """A scratch home whose store becomes the real one only if the block succeeds."""
        for abandoned in self.path.glob("new-*"):
            shutil.rmtree(abandoned, ignore_errors=True)
        with tempfile.TemporaryDirectory(prefix="new-", dir=self.path) as name:
            scratch = Path(name)
            self.write_settings(scratch)
            password = secrets.token_hex(24)
            with ThreadPoolExecutor(1) as aside:
                done = aside.submit(self.admin, scratch, "dbms", "set-initial-password", password)
                yield scratch
                done.result()
            (self.path / "password").touch(mode=0o600)
            (self.path / "password").write_text(password)
            (scratch / "data").rename(self.path / "data")

    def admin(self, home: Path, *arguments: str) -> None:
        """Run Neo4j's admin tool. Its arguments go by file, where `ps` does not show them."""
        file = home / f"{arguments[0]}-arguments"
        file.write_text("\n".join(["org.neo4j.cli.AdminTool", *arguments]))
        result = subprocess.run(
            [*self.java(self.class_archive.options()), f"@{file.name}"],
            cwd=home,
            env={
                **platforms.environment(),
                "NEO4J_HOME": str(home),
                "NEO4J_CONF": str(home / "conf"),
            },
            stdin=subprocess.DEVNULL,
            capture_output=True,
            text=True,
            errors="replace",
        )
        if result.returncode:
            output = "\n".join((result.stderr or result.stdout).strip().splitlines()[:8])
            raise GraphError(f"Neo4j's admin tool failed at `{' '.join(arguments[:2])}`:\n{output}")

    @property
    def _heap_mib(self) -> int:
        """What GDS needs for the store's ties."""
        usual = min(max(_machine_mib() // 4, 1024), 3 * 1024)
        relationships = _store_mib(self.path, "neostore.relationshipstore.db")
        for_store = min(8 * relationships, _machine_mib() // 2, 31 * 1024)
        return self.heap_mib or max(usual, for_store)

    def _link_plugins(self) -> None:
        """Neo4j reads its settings as Latin-1, which garbles many paths, so they hold none."""
        plugins = self.path / "plugins"
        if plugins.is_symlink():
            plugins.unlink()
        shutil.rmtree(plugins, ignore_errors=True)
        try:
            plugins.symlink_to(self.jars / "plugins", target_is_directory=True)
        except OSError:  # on Windows, a link needs a privilege
            shutil.copytree(self.jars / "plugins", plugins)

    def write_settings(self, home: Path, port: int | None = None) -> None:
        page_cache = min(max(_store_mib(home) // 2, 512), _machine_mib() // 6)
        settings = {
            **FIXED_SETTINGS,
            "server.bolt.listen_address": f"127.0.0.1:{port or _free_port()}",
            "server.memory.pagecache.size": f"{page_cache}m",
            "db.memory.transaction.max": f"{self._heap_mib // 2}m",
        }
        (home / "conf").mkdir(exist_ok=True)
        lines = "".join(f"{name}={value}\n" for name, value in settings.items())
        (home / "conf" / "neo4j.conf").write_text(lines, encoding="utf-8")


def _store_mib(home: Path, files: str = "*") -> int:
    return sum(file.stat().st_size for file in (home / "data" / "databases").rglob(files)) // MIB


def _machine_mib() -> int:
    return int(psutil.virtual_memory().total) // MIB


def _free_port() -> int:
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return int(probe.getsockname()[1])
