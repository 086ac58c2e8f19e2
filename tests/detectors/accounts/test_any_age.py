"""A model trained on a simulated service until October, and what it makes of the time after."""

from datetime import UTC, datetime, timedelta

import polars as pl
import pytest
from typer.testing import CliRunner

from tipoff import InputError, Workspace
from tipoff.cli import app
from tipoff.simulation import simulate

pytestmark = pytest.mark.slow

POPULATION = simulate(5_000, seed=3, fraud_rate=0.08, bursts=True)
THEN = datetime(2025, 10, 1, tzinfo=UTC)
TIMES = {"users": "created_at", "labels": "labeled_at"}
EARLIER = {
    name: rows.filter(pl.col(TIMES.get(name, "time")) <= THEN)
    for name, rows in POPULATION.tables.items()
}
USERS = POPULATION.tables["users"].join(POPULATION.truth, on="user_id")
SETTINGS = """horizons = [30]
snapshot_days = 90
exclude_detectors = ["older", "rings"]
exclude_families = ["mix", "neighbors", "community", "embedding"]
"""


def risks(scored):
    return dict(scored.accounts.select("user_id", "risk").rows())


def stored(workspace):
    files = (
        file for file in workspace.path.rglob("*") if file.is_file() and file.suffix != ".lock"
    )
    return {file: file.read_bytes() for file in files}


def against_the_truth(scored):
    """The accounts that have no label yet."""
    rows = scored.accounts.filter(~scored.labeled).drop("label").join(USERS, on="user_id")
    turns_later = (pl.col("burst_at") > THEN).fill_null(False)
    return rows.with_columns(fraud=(pl.col("label") == "fraud") & ~turns_later)


@pytest.fixture(scope="module")
def service(module_graph, usual_trees, tmp_path_factory):
    folder = tmp_path_factory.mktemp("service")
    (folder / "tipoff.toml").write_text(SETTINGS)
    with Workspace(folder) as workspace:
        yield workspace, workspace.run(EARLIER)


def test_risks_are_calibrated_and_spend_the_budget_by_labels_that_training_never_saw(service):
    _, scored = service
    rows = against_the_truth(scored)
    assert rows["risk"].mean() == pytest.approx(rows["fraud"].mean(), abs=0.015)
    assert 0.02 < scored.threshold.false_positive_rate <= 0.05
    alarms = rows.filter(~pl.col("fraud"))["flagged"].mean()
    assert alarms == pytest.approx(scored.threshold.false_positive_rate, abs=0.015)
    assert rows.filter("fraud")["flagged"].mean() == pytest.approx(
        scored.threshold.recall, abs=0.15
    )
    assert scored.model.warning is None


def test_the_budget_holds_for_newcomers_and_at_the_moments_of_events(service):
    workspace, _ = service
    normal = EARLIER["users"].join(USERS.filter(label="normal"), on="user_id", how="semi")
    requests = EARLIER["contacts"].select("time", user_id="source").join(normal, on="user_id")
    moments = {
        age: normal.select("user_id", time=pl.col("created_at") + age).filter(pl.col("time") < THEN)
        for age in (timedelta(minutes=10), timedelta(hours=5), timedelta(days=3))
    }
    moments["at events"] = requests.sample(fraction=1, shuffle=True, seed=0).unique("user_id")
    for name, rows in moments.items():
        assert workspace.score_at(rows)["flagged"].mean() <= 0.08, name


def test_a_moment_is_scored_from_nothing_later_and_nothing_is_stored(service, tmp_path):
    workspace, scored = service
    young = EARLIER["users"].select("user_id", time=pl.col("created_at") + timedelta(minutes=10))
    odd = pl.DataFrame(
        {"user_id": ["nobody", young[0, "user_id"]], "time": THEN - timedelta(days=999)}
    )
    moments = pl.concat([young.head(200), young.with_columns(time=THEN).head(200), odd])
    moments.write_csv(tmp_path / "at.csv")
    before = stored(workspace)
    arguments = [
        "score",
        "--at",
        tmp_path / "at.csv",
        "--out",
        tmp_path,
        "--workspace",
        workspace.path,
    ]
    assert CliRunner().invoke(app, list(map(str, arguments))).exit_code == 0
    assert stored(workspace) == before

    written = pl.read_csv(tmp_path / "moments.csv")
    assert written.columns == ["user_id", "time", "risk", "score_kind", "flagged"]
    assert written["risk"].is_null().to_list() == [False] * 400 + [True] * 2
    month = EARLIER["users"].select("user_id", time=pl.col("created_at") + timedelta(days=30))
    both = workspace.score_at(month).join(scored.accounts.drop_nulls("risk_day_30"), on="user_id")
    assert both["risk"].to_list() == both["risk_day_30"].to_list()
    workspace.load(POPULATION.tables)
    assert workspace.score_at(moments)["risk"].to_list() == written["risk"].to_list()
    with pytest.raises(InputError, match="no column time"):
        workspace.score_at(moments.drop("time"))


def test_a_burst_of_requests_is_flagged_at_any_age_and_fraud_nearby_raises_a_risk(service):
    workspace, _ = service
    workspace.load(POPULATION.tables)
    first, now = workspace.score(), POPULATION.tables["contacts"]["time"].max()
    quiet = USERS.filter(label="normal").join(
        first.accounts.filter(~pl.col("flagged")), on="user_id"
    )
    quiet = quiet.with_columns(age=(now - pl.col("created_at")).dt.total_days()).sort("age")
    senders = [quiet.filter(pl.col("age") >= age)[0, "user_id"] for age in (3, 30, 100, 340)]
    targets = USERS.filter(pl.col("created_at").dt.month() < 11)["user_id"].tail(300)
    times = [now - timedelta(days=2) * n / 300 for n in range(300)]
    bursts = pl.concat(
        pl.DataFrame({"source": each, "target": targets, "time": times}) for each in senders
    )
    workspace.load({"contacts": bursts})

    circles = workspace.query(
        "MATCH (u:User)-[:CONTACT]->(c) WHERE u.id IN $ids WITH u, collect(c.id) AS contacts "
        "WHERE size(contacts) = 8 RETURN u.id AS id, contacts ORDER BY u.id LIMIT 15",
        {"ids": list(set(quiet.filter(pl.col("age") > 200)["user_id"]) - {*senders, *targets})},
    )
    befriended = circles["id"].to_list()
    contacts = {each for own in circles["contacts"] for each in own} - {*senders, *befriended}
    workspace.review.decide(sorted(contacts), "fraud", reason="A ring.", author="tester")

    second = workspace.score()
    caught = second.accounts.filter(pl.col("user_id").is_in(senders))
    assert caught["flagged"].to_list() == [True] * 4
    assert caught["reason_codes"].str.contains("many_requests|unanswered_requests").all()
    before, after = risks(first), risks(second)
    assert sum(after[each] for each in befriended) > sum(before[each] for each in befriended)
    history = workspace.explain(senders[2]).risk_history
    assert (history["time"].is_sorted(), history[-1, "risk"]) == (True, risks(second)[senders[2]])


def test_without_label_dates_silence_is_no_sign_of_fraud(service, server, tmp_path):
    server.run("MATCH (n) DETACH DELETE n")
    (tmp_path / "tipoff.toml").write_text(SETTINGS)
    with Workspace(tmp_path) as workspace:
        scored = workspace.run(EARLIER | {"labels": EARLIER["labels"].drop("labeled_at")})
    active = EARLIER["activity"].filter(pl.col("time") > THEN - timedelta(days=60))["user_id"]
    rows = against_the_truth(scored)
    dormant = rows.filter(~pl.col("fraud"), ~pl.col("user_id").is_in(active.implode()))
    assert len(dormant) > 100
    assert dormant["flagged"].mean() < 0.1
    assert rows.filter("fraud")["flagged"].mean() == pytest.approx(
        scored.threshold.recall, abs=0.15
    )
