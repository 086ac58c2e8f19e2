"""How long the dashboard's pages take to answer, on a large simulated population with a hub.

    python -m benchmarks.dashboard FOLDER [--users 100000]

The workspace is built in FOLDER once. A time is one whole run of a page in a new session, with
its queries and charts, and without the browser's drawing.
"""

import argparse
import logging
import os
import statistics
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import polars as pl
from streamlit.testing.v1 import AppTest

from dashboard import session
from tipoff import Workspace

APP = Path(__file__).parents[1] / "dashboard" / "app.py"
REPEATS = 5
HUB_SHARE = 0.2

Visit = tuple[str, str, dict[str, str], dict[str, Any]]
"""A name, the page, its URL's parameters, and its controls."""


def build(workspace: Workspace, users: int) -> None:
    (workspace.path / "tipoff.toml").write_text("horizons = [120]\n")
    with tempfile.TemporaryDirectory() as tables:
        Workspace.simulate(tables, users=users)
        workspace.load(tables)
    workspace.load({"contacts": hub_contacts(workspace)})
    workspace.train()
    workspace.score()


def hub_contacts(workspace: Workspace) -> pl.DataFrame:
    """The oldest account asks a fifth of all users, and half of them accept."""
    users = workspace.query(
        "MATCH (u:User) WHERE u.created_at IS NOT NULL "
        "RETURN u.id AS id, u.created_at AS time ORDER BY time"
    )
    asked = users[1:].sample(fraction=HUB_SHARE, seed=0)
    requests = asked.select(source=pl.lit(users["id"][0]), target="id", time="time")
    answers = requests.gather_every(2).select(source="target", target="source", time="time")
    return pl.concat([requests, answers])


def visits(workspace: Workspace) -> Iterator[Visit]:
    hub, contacts = workspace.query(
        "MATCH (u:User) RETURN u.id, COUNT { (u)-[:CONTACT]-() } AS n ORDER BY n DESC LIMIT 1"
    ).row(0)
    [beside] = workspace.query(
        "MATCH (:User {id: $hub})-[:CONTACT]->(u) RETURN u.id ORDER BY u.id LIMIT 1", {"hub": hub}
    ).row(0)
    top = workspace.review.queue(limit=1)["user_id"][0]
    print(f"The hub has {contacts:,} contacts.\n")
    yield "queue", "queue", {}, {}
    yield "queue, page 40", "queue", {}, {"queue_page": 40}
    yield "queue, every account", "queue", {}, {"threshold": 0.0}
    for name, user_id in {"top case": top, "hub": hub, "hub's neighbor": beside}.items():
        yield f"account, {name}", "account", {"id": user_id}, {}
        for hops in (1, 3):
            yield f"neighborhood, {name}, {hops=}", "neighborhood", {"id": user_id}, {"hops": hops}
    yield "rings", "rings", {}, {}


def seconds(page: str, parameters: dict[str, str], controls: dict[str, Any]) -> float:
    app = AppTest.from_file(APP, default_timeout=120).switch_page(f"views/{page}.py")
    app.query_params.update(parameters)
    for key, value in controls.items():
        app.session_state[key] = value
    began = time.perf_counter()
    app.run()
    elapsed = time.perf_counter() - began
    if app.exception or any("notice error" in each.value for each in app.html):
        raise SystemExit(f"The {page} page failed.")
    return elapsed


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--users", type=int, default=100_000)
    arguments = parser.parse_args()
    logging.disable(logging.WARNING)  # Streamlit's, about running without a server
    arguments.folder.mkdir(parents=True, exist_ok=True)
    os.environ["TIPOFF_WORKSPACE"] = str(arguments.folder)
    with Workspace() as workspace:
        if workspace.review.overview().scored_at is None:
            build(workspace, arguments.users)
        began = time.perf_counter()
        session.warm_up()
        seconds("verdicts", {}, {})
        print(f"Warming up, as the server does when it starts: {time.perf_counter() - began:.1f} s")
        for name, page, parameters, controls in visits(workspace):
            first, *later = (seconds(page, parameters, controls) for _ in range(1 + REPEATS))
            print(
                f"{name:<40} first {first:.2f} s, then median {statistics.median(later):.2f} s, "
                f"slowest {max(later):.2f} s"
            )
    print(f"\nLoad average {os.getloadavg()[0]:.1f} on {os.cpu_count()} cores.")


if __name__ == "__main__":
    main()
