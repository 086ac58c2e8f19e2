"""A scoring keeps the risks that still hold, and ends where a full one would."""

import shutil
from datetime import timedelta

import polars as pl
import pytest
from polars.testing import assert_frame_equal

from benchmarks.increment import between, event_time, until
from tests.moments import context_of
from tipoff import Workspace
from tipoff.clock import END
from tipoff.detectors.accounts.scoring import reuse
from tipoff.pipelines.node_measures import measured_today, snapshot_for_nodes

SETTINGS = """horizons = [30, 60]
snapshot_days = 120
exclude_detectors = ["older", "rings"]
"""
DAY = timedelta(days=1)


@pytest.fixture(scope="module")
def daily(module_graph, population, tmp_path_factory):
    """A workspace that was scored on two days, its accounts, and the time of the newest event."""
    folder, tables = tmp_path_factory.mktemp("daily"), dict(population.tables)
    (folder / "tipoff.toml").write_text(SETTINGS)
    end = event_time(tables, 1)
    with pytest.MonkeyPatch.context() as patch, Workspace(folder) as workspace:
        patch.setattr(reuse, "FEWEST_ACCOUNTS", 0)
        workspace.run(until(tables, end - DAY))
        workspace.load(between(tables, end - DAY, end))
        yield workspace, workspace.score().accounts, end


def kept(workspace, now):
    unlabeled = "MATCH (u:User) WHERE u.label IS NULL RETURN u.id AS id, u.judged_at AS at"
    return workspace.query(unlabeled).filter(pl.col("at") < now - DAY / 2)["id"].sort().to_list()


def test_quiet_accounts_keep_their_risk_and_can_still_be_explained(daily):
    workspace, accounts, now = daily
    quiet = accounts.filter(pl.col("user_id").is_in(kept(workspace, now)))
    assert len(quiet) > 100
    assert not quiet["flagged"].any()
    assert workspace.explain(quiet[0, "user_id"]).risk == quiet[0, "risk"]


def test_the_nodes_have_todays_measures_from_a_snapshot_of_some_days_ago(daily):
    workspace, _, _ = daily
    context = context_of(workspace)
    assert context.history.now - 7 * 86_400e6 < snapshot_for_nodes(context) < context.history.now
    exact = measured_today(context).sort("user_id")
    shown = workspace.query(
        "MATCH (u:User) RETURN u.id AS user_id, u.pagerank AS pagerank, u.degree AS degree, "
        "u.clustering AS clustering, u.directed_clustering AS directed_clustering, "
        "u.community AS community ORDER BY user_id"
    )
    gap = (shown["pagerank"] / exact["pagerank"] - 1).abs()
    assert 0.001 < gap.max() < 0.0101  # a slight move was not written
    same = ["user_id", "degree", "clustering", "directed_clustering"]
    assert_frame_equal(shown[same], exact[same], check_dtypes=False)
    assert shown["community"].is_null().equals(exact["community"].is_null())


def test_without_rescore_days_the_nodes_have_todays_snapshot(daily, monkeypatch):
    monkeypatch.setenv("TIPOFF_RESCORE_DAYS", "0")
    assert snapshot_for_nodes(context_of(daily[0])) == END


def test_a_late_row_or_a_verdict_nearby_counts_at_once(daily, population):
    workspace, _, now = daily
    quiet = kept(workspace, now)
    live = "MATCH (a:User)-[:CONTACT]->(b) WHERE a.id IN $ids AND b.label IS NULL RETURN a.id, b.id"
    near, banned = workspace.query(live, {"ids": quiet}).sort(pl.all()).row(0)
    workspace.review.decide(banned, "fraud", reason="Checked.", author="ann")
    old = population.tables["activity"].filter(pl.col("user_id").is_in(quiet[-20:])).sort("time")
    workspace.load({"activity": old.head(1).with_columns(pl.col("time") + timedelta(seconds=1))})
    accounts = workspace.score().accounts
    still = kept(workspace, now)
    assert len(still) > 50
    assert not {near, old[0, "user_id"]} & set(still)

    shutil.rmtree(workspace.path / "scores")
    full = workspace.score().accounts.sort("user_id")
    accounts, exact = accounts.sort("user_id"), ["user_id", "risk_day_30", "risk_day_60"]
    assert_frame_equal(accounts[exact], full[exact], check_exact=True)
    gap = (accounts["risk"] - full["risk"]).abs()
    assert gap.filter(~accounts["user_id"].is_in(still)).max() == 0
    assert 0 < gap.max() < 0.05
