"""How long the dashboard's pages take to answer, on a large simulated population with a hub.

    python -m benchmarks.dashboard FOLDER [--users 100000]
    python -m benchmarks.dashboard --workspace PATH

The workspace is built in FOLDER once; one given by PATH must be scored, and is only read. A time
is one whole run of a page in a new session, with its queries and charts, and without the browser's
drawing.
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
from streamlit import config
from streamlit.components.v2.component_manager import BidiComponentManager
from streamlit.testing.v1 import AppTest

from dashboard import state
from tipoff import Workspace

APP = Path(__file__).parents[1] / "dashboard" / "app.py"
REPEATS = 5
HUB_SHARE = 0.2

Visit = tuple[str, str, dict[str, str], dict[str, Any]]
"""A name, the page, its URL's parameters, and its controls."""


class Session(AppTest):
    """A new visitor's, on one page."""

    def __init__(self, page: str) -> None:
        super().__init__(str(APP), default_timeout=120)
        # Otherwise each searches all installed packages for components, which a server does once.
        self._bidi_component_manager = BidiComponentManager()
        self.switch_page(f"views/{page}.py")


def build(workspace: Workspace, users: int) -> None:
    workspace.path.mkdir(parents=True, exist_ok=True)
    (workspace.path / "tipoff.toml").write_text("horizons = [120]\n")
    with tempfile.TemporaryDirectory() as tables:
        Workspace.simulate(tables, users=users)
        workspace.load(tables)
    workspace.load({"contacts": hub_contacts(workspace)})
    workspace.train()
    workspace.score()


def hub_contacts(workspace: Workspace) -> pl.DataFrame:
    """The oldest account asks a fifth of the next 100,000, and half of them accept."""
    users = workspace.query(
        "MATCH (u:User) WHERE u.created_at IS NOT NULL "
        "RETURN u.id AS id, u.created_at AS time ORDER BY time LIMIT 100000"
    )
    asked = users[1:].sample(fraction=HUB_SHARE, seed=0)
    requests = asked.select(source=pl.lit(users["id"][0]), target="id", time="time")
    answers = requests.gather_every(2).select(source="target", target="source", time="time")
    return pl.concat([requests, answers])


def visits(workspace: Workspace) -> Iterator[Visit]:
    review = workspace.review
    scored = review.overview().scored
    yield "queue", "queue", {}, {}
    yield "queue, page 40", "queue", {}, {"queue_page": 40}
    if "accounts" in scored:
        yield "queue, every account", "queue", {}, {"threshold": 0.0}
        yield "queue, every account, any status", "queue", {}, {"threshold": 0.0, "status": "any"}
        yield "queue, every account, up to 7 days", "queue", {}, {"threshold": 0.0, "age": 7}
        for code in list(review.reason_codes())[-1:]:
            rarest = {"threshold": 0.0, "reason": code}
            yield "queue, every account, the rarest reason", "queue", {}, rarest
    for user_id in review.queue(limit=1, subject="any")["user_id"]:
        yield "queue, a search for one letter", "queue", {}, {"search": user_id[0]}
        yield from around("top case", user_id)
    yield from of_ties(workspace)
    if "signups" in scored:
        yield from of_signups(workspace)
    for session_id in review.queue(limit=1, subject="session")["subject_id"]:
        yield "session", "session", {"session": session_id}, {}
    for user_id in review.queue(limit=1, subject="change")["user_id"]:
        yield "change", "change", {"id": user_id}, {}
        yield "account, changed", "account", {"id": user_id}, {}
    yield "model", "model", {}, {}


def around(name: str, user_id: str) -> Iterator[Visit]:
    yield f"account, {name}", "account", {"id": user_id}, {}
    for hops in (1, 3):
        yield f"neighborhood, {name}, {hops=}", "neighborhood", {"id": user_id}, {"hops": hops}


def of_ties(workspace: Workspace) -> Iterator[Visit]:
    hubs = workspace.query(
        "MATCH (u:User) WITH u, COUNT { (u)-[:CONTACT|PAID]-() } AS n ORDER BY n DESC LIMIT 1 "
        "MATCH (u)-[:CONTACT|PAID]-(beside) RETURN u.id, n, min(beside.id)"
    )
    for hub, contacts, beside in hubs.rows():
        yield from around(f"hub of {contacts:,}", hub)
        yield from around("hub's neighbor", beside)
    entities = workspace.query(
        "MATCH (e:Entity) RETURN e.kind, e.value, COUNT { (e)<--() } AS n ORDER BY n DESC LIMIT 1"
    )
    for kind, value, users in entities.rows():
        yield f"entity of {users:,}", "entity", {"kind": kind, "value": value}, {}
    yield "rings", "rings", {}, {}
    for ring, members in workspace.review.rings().top_k(1, by="members")["ring", "members"].rows():
        yield f"ring of {members:,}", "rings", {"ring": str(ring)}, {}


def of_signups(workspace: Workspace) -> Iterator[Visit]:
    clusters = workspace.review.clusters()
    yield f"sign-ups, {len(clusters):,} clusters listed", "signups", {}, {}
    for cluster_id in clusters["cluster_id"].head(1):
        yield "cluster", "signups", {"cluster": cluster_id}, {}
    busiest = workspace.query(
        "MATCH (ip:Ip) WITH ip, COUNT { (ip)<-[:SIGNED_UP_FROM]-() } AS n ORDER BY n DESC LIMIT 1 "
        "MATCH (ip)<-[:SIGNED_UP_FROM]-(u) RETURN n, min(u.id)"
    )
    for accounts, user_id in busiest.rows():
        yield f"neighborhood, address of {accounts:,}", "neighborhood", {"id": user_id}, {}


def seconds(page: str, parameters: dict[str, str], controls: dict[str, Any]) -> float:
    app = Session(page)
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
    place = parser.add_mutually_exclusive_group(required=True)
    place.add_argument("folder", type=Path, nargs="?")
    place.add_argument("--workspace", type=Path)
    parser.add_argument("--users", type=int, default=100_000)
    arguments = parser.parse_args()
    logging.disable(logging.WARNING)  # Streamlit's, about running without a server
    os.environ["TIPOFF_WORKSPACE"] = str(arguments.workspace or arguments.folder)
    with Workspace() as workspace:
        if workspace.review.overview().scored_at is None:
            if arguments.workspace:
                parser.error(f"{arguments.workspace} has no scores. Run `tipoff run` there first.")
            build(workspace, arguments.users)
        began = time.perf_counter()
        config.set_option("server.address", "127.0.0.1")
        state.warm_up()
        seconds("verdicts", {}, {})
        print(f"Warming up, as the server does when it starts: {time.perf_counter() - began:.1f} s")
        for name, page, parameters, controls in visits(workspace):
            first, *later = (seconds(page, parameters, controls) for _ in range(1 + REPEATS))
            print(
                f"{name:<44} first {first:.2f} s, then median {statistics.median(later):.2f} s, "
                f"slowest {max(later):.2f} s"
            )
    print(f"\nLoad average {os.getloadavg()[0]:.1f} on {os.cpu_count()} cores.")


if __name__ == "__main__":
    main()
