"""How long each command and each route takes on a scored workspace.

    python -m benchmarks.commands WORKSPACE [--export FOLDER] [--only NAME ...]

It works on a copy, whose Neo4j stays up from `db start` on. The processor time is that of the
command and of Neo4j together. With an --export, `check` and a repeated `load` are timed too.
"""

import argparse
import resource
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import suppress
from datetime import timedelta
from pathlib import Path
from typing import Any

import polars as pl
import psutil
from fastapi.testclient import TestClient

from graphdb.embedded import EmbeddedServer, process
from tipoff.clock import moment
from tipoff.detectors.score_store import ScoreStore
from tipoff.service.routes import create_app
from tipoff.service.service import Service
from tipoff.store.folder import Folder

REQUESTS = 30
TOKEN = "a-token-for-this-process-only"


def commands(user_id: str, export: Path | None) -> dict[str, list[str]]:
    loads = {name: [name, str(export)] for name in ("check", "load")} if export else {}
    return {
        "--help": ["--help"],
        "db start": ["db", "start"],
        **loads,
        **{
            name: [name]
            for name in ("status", "models", "queries", "verdicts", "lists", "webhooks")
        },
        "query": ["query", "MATCH (u:User) RETURN u.id ORDER BY u.risk DESC LIMIT 10"],
        "explain": ["explain", user_id],
        "try-rule": ["try-rule", "risk > 0.5", "--on", "account"],
        "features": ["features", "--out", "out"],
        "score": ["score", "--out", "out"],
        "db backup": ["db", "backup", "backup.zip"],
        "serve": [],
        "forget": ["forget", user_id],
    }


def time_command(name: str, arguments: list[str], folder: Folder) -> None:
    before, began = _processor_seconds(folder), time.perf_counter()
    command = [sys.executable, "-m", "tipoff", f"--workspace={folder.path}", *arguments]
    done = subprocess.run(command, cwd=folder.path.parent, capture_output=True, text=True)
    wall, used = time.perf_counter() - began, _processor_seconds(folder) - before
    ending = f"  exit {done.returncode}: {done.stderr.strip()[-200:]}" if done.returncode else ""
    print(f"{name:<36}{wall:7.1f} s{used:7.1f} s of processor time{ending}", flush=True)


def time_routes(folder: Folder, ids: list[str]) -> None:
    """In this process, so with the client's share of the time, and without a socket."""
    began, before = time.perf_counter(), time.process_time()
    with Service.open(folder) as service:
        wall, used = time.perf_counter() - began, time.process_time() - before
        print(f"{'serve, until ready':<36}{wall:7.1f} s{used:7.1f} s, without Neo4j's share")
        client = TestClient(create_app(service, TOKEN))
        client.headers["Authorization"] = f"Bearer {TOKEN}"
        times: dict[str, list[float]] = {}
        for name, path, body in _requests(service, ids):
            began = time.process_time()
            status = client.request("POST" if body else "GET", path, json=body).status_code
            times.setdefault(f"{name} ({status})", []).append(time.process_time() - began)
        for name, own in times.items():
            median, most = 1000 * statistics.median(own), 1000 * max(own)
            print(f"{name:<36}{median:7.1f} ms of processor time, at most {most:.1f}", flush=True)


def _requests(service: Service, ids: list[str]) -> Iterator[tuple[str, str, Any]]:
    end = moment(service.events.live.moment("", 0) if service.events.live else 10**15)
    assert end is not None
    for n, user_id in enumerate(ids):
        when = (end + timedelta(seconds=n + 1)).isoformat()
        payment = {"source": user_id, "target": ids[n - 1], "time": when, "amount": 9.5}
        action = {"time": when, "action": "view"}
        yield "GET /health", "/health", None
        yield "GET /metrics", "/metrics", None
        yield "GET /v1/accounts", f"/v1/accounts/{user_id}", None
        yield "GET /v1/accounts, explain", f"/v1/accounts/{user_id}?explain=true", None
        yield (
            "POST an activity",
            "/v1/events",
            {"activity": [{"user_id": user_id, "time": when, "activity": "chat"}]},
        )
        yield "POST a payment", "/v1/events", {"transfers": [payment | {"event_id": f"new{n}"}]}
        yield "POST a chargeback", "/v1/events", {"transfer_labels": [{"event_id": f"new{n}"}]}
        yield "POST a sign-up", "/v1/signups", {"user_id": f"new{n}", "created_at": when}
        yield (
            "POST a session",
            "/v1/sessions",
            {"session_id": f"new{n}", "user_id": user_id, "actions": [action]},
        )


def _processor_seconds(folder: Folder) -> float:
    """Of the commands that have ended, and of the Neo4j that is running."""
    used = resource.getrusage(resource.RUSAGE_CHILDREN)
    seconds = used.ru_utime + used.ru_stime
    if java := process.find(EmbeddedServer(folder.neo4j).home):
        with suppress(psutil.Error):
            seconds += sum(java.cpu_times()[:2])
    return seconds


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("workspace", type=Path)
    parser.add_argument("--export", type=lambda name: Path(name).resolve())
    parser.add_argument("--only", nargs="+")
    given = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        folder = Folder(shutil.copytree(given.workspace, Path(scratch, "copy"), symlinks=True))
        if (last := (store := ScoreStore(folder.scores)).latest()) is None:
            parser.error(f"{given.workspace} has no scores. Run `tipoff run` there first.")
        scored = store.accounts(last).filter(pl.col("risk").is_not_null())
        ids = scored["user_id"].sample(REQUESTS, seed=0).to_list()
        server = EmbeddedServer(folder.neo4j)
        try:
            for name, arguments in commands(ids[0], given.export).items():
                if given.only and name not in (*given.only, "db start"):
                    continue
                if name == "forget":  # it replaces the server, whose time would be lost with it
                    server.stop()
                if name == "serve":
                    time_routes(folder, ids)
                else:
                    time_command(name, arguments, folder)
        finally:
            server.stop()


if __name__ == "__main__":
    main()
