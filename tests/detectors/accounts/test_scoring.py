"""The whole job, on a small simulated population."""

import csv
import shutil

import polars as pl
import pytest
from polars.testing import assert_frame_equal
from sklearn.metrics import roc_auc_score

from tests.detectors.wording import assert_quotable
from tipoff import InputError, Workspace
from tipoff.detectors.accounts.reasons.catalog import CODES


@pytest.fixture(scope="module")
def accounts(scored):
    return pl.read_csv(scored.path / "out" / "accounts.csv")


@pytest.fixture(scope="module")
def ages(population):
    """In days: each account's age now, and when it was labeled."""
    tables = population.tables
    now = max(
        tables["users"]["created_at"].max(),
        *(tables[t]["time"].max() for t in ("contacts", "activity")),
    )
    days = (pl.col("until") - pl.col("created_at")).dt.total_seconds() / 86_400
    people = tables["users"].join(tables["labels"], on="user_id", how="left")
    return people.with_columns(until=pl.min_horizontal("labeled_at", now)).select(
        "user_id", "label", age=days
    )


def test_accounts_csv_has_the_designed_form(scored, accounts, population):
    with (scored.path / "out" / "accounts.csv").open() as file:
        header, first, *_, last = csv.reader(file)
    assert header == [
        *("user_id", "risk", "flagged", "score_kind", "horizon_days", "reasons"),
        *(
            "risk_day_30",
            "risk_day_120",
            "likely_type",
            "model_version",
            "reason_codes",
            "label",
            "ring_id",
        ),
        *("idle_since", "currency", "at_stake"),
    ]
    assert (first[2], last[2]) == ("true", "false")
    assert set(accounts.filter(label="fraud")["user_id"]) == set(
        population.tables["labels"]["user_id"]
    )
    assert accounts["risk"].is_sorted(descending=True)
    assert accounts.filter("flagged")["reasons"].str.ends_with(".").all(ignore_nulls=False)


def test_every_account_has_a_risk_and_one_at_each_horizon_reached_before_any_ban(accounts, ages):
    age, found = pl.col("age"), ages.join(accounts, on="user_id", how="left")
    assert (found["risk"].null_count(), found["score_kind"].unique().item()) == (0, "probability")
    for days in (30, 120):
        assert (
            found[f"risk_day_{days}"].is_not_null().equals(found["age"] >= days, check_names=False)
        )
    longest = pl.when(age >= 120).then(120).when(age >= 30).then(30)
    assert found.select(pl.col("horizon_days").eq_missing(longest).all()).item()


def test_the_risk_at_a_horizon_is_out_of_fold(scored, accounts):
    held_out = pl.read_parquet(scored.path / "models/v0001/accounts/held-out.parquet")
    shown = held_out.filter(horizon_days=30).join(accounts, on="user_id")
    assert shown["risk_day_30"].to_list() == pytest.approx(shown["risk"].to_list(), abs=1e-6)
    assert 0.7 < roc_auc_score(shown["fraud"], shown["risk"]) < 0.97


def test_reasons_are_quotable(scored):
    flagged = scored.query(
        "MATCH (u:User) WHERE u.flagged RETURN u.reasons AS reasons, u.reason_codes AS reason_codes"
    )
    assert flagged["reasons"].list.len().is_between(1, 3).all()
    assert_quotable(flagged, CODES)


def test_the_likely_type_beats_guessing(accounts, population):
    typed = population.truth.drop_nulls("fraud_type").join(accounts, on="user_id")
    assert (typed["likely_type"] == typed["fraud_type"]).mean() > 0.5


def test_the_nodes_have_the_designed_properties(scored, accounts):
    top = accounts.filter(pl.col("horizon_days") == 120).row(0, named=True)
    [(node, degree)] = scored.query_result(
        "MATCH (u:User {id: $id}) RETURN u, COUNT { (u)-[:CONTACT]->() }", {"id": top["user_id"]}
    ).rows
    assert (node["risk"], node["flagged"], node["horizon_days"]) == (top["risk"], True, 120)
    assert (" ".join(node["reasons"]), node["degree"]) == (top["reasons"], degree)
    assert len(node["series_chat"]) == len(node["series_adds_by_user"]) == 4
    assert node.keys() >= {
        "pagerank",
        "clustering",
        "directed_clustering",
        "community",
        "accept_rate",
    }
    assert node.keys() >= {"llr_chat", "llr_deletes_of_user", "profile_platform", "model_version"}


def test_explain_gives_reasons_for_anyone_from_the_saved_model(scored, accounts):
    fresh = Workspace(scored.path)
    top, bottom = (fresh.explain(accounts[row, "user_id"]) for row in (0, -1))
    assert " ".join(top.top_reasons) == accounts[0, "reasons"]
    assert sum(r.weight for r in top.reasons) > 0 > sum(r.weight for r in bottom.reasons)
    assert not [r for r in top.reasons if set(r.sentence + r.title) & set("_{}")]
    with pytest.raises(InputError, match='no score for "nobody"'):
        fresh.explain("nobody")


def test_scoring_again_repairs_a_changed_node(scored, server, accounts):
    top = accounts.row(0, named=True)
    server.run("MATCH (u:User {id: $id}) SET u.risk = 0, u.flagged = false", id=top["user_id"])
    assert scored.score().accounts["reasons"].equals(accounts["reasons"])
    assert scored.query("MATCH (u:User {id: $id}) RETURN u.flagged", {"id": top["user_id"]}).item()


def test_settings_move_the_threshold_and_the_base_rate_without_retraining(
    scored, accounts, monkeypatch
):
    monkeypatch.setenv("TIPOFF_REVIEW_CAPACITY", "7")
    monkeypatch.setenv("TIPOFF_BASE_RATE", "0.005")
    rare = Workspace(scored.path).score()
    assert rare.accounts.filter("flagged", ~rare.labeled).height == 7
    assert rare.accounts["user_id"].head(50).equals(accounts["user_id"].head(50))
    assert rare.accounts["risk"].mean() < 0.02
    first = scored.explain(accounts[0, "user_id"]).first_risks
    assert first["risk"].to_list() == [accounts[0, "risk"]]


def test_work_on_the_past_leaves_the_queue_and_the_model_in_use(scored, population):
    def state():
        risks = scored.query("MATCH (u:User) RETURN u.id, u.risk, u.flagged ORDER BY u.id")
        return risks.rows(), scored.review.queue_size(), scored.status().model_version

    before = state()
    june = scored.score(as_of="2025-06-01").accounts.join(population.tables["users"], on="user_id")
    assert f"{june['created_at'].max():%Y-%m}" == "2025-05"
    old = scored.train(as_of="2025-09-01")
    assert (old.version, old.in_use, state()) == (2, False, before)
    moments = june.head(20).select("user_id", time=pl.lit("2025-10-01"), note=pl.lit("kept"))
    by_old, by_new = (scored.score_at(moments, model=version) for version in (2, 1))
    assert by_old.columns == ["user_id", "time", "risk", "score_kind", "flagged", "note"]
    assert not by_old["risk"].equals(by_new["risk"])
    with pytest.raises(InputError, match="no model 9"):
        scored.score_at(moments, model=9)


@pytest.mark.slow
def test_a_second_run_from_shuffled_rows_gives_the_same_scores(
    scored, server, population, tmp_path
):
    server.run("MATCH (n) DETACH DELETE n")
    shutil.copy(scored.path / "tipoff.toml", tmp_path)
    shuffled = {
        name: rows.sample(fraction=1, shuffle=True, seed=1)
        for name, rows in population.tables.items()
    }
    with Workspace(tmp_path) as again:
        again.run(shuffled, tmp_path / "out")
    assert_frame_equal(
        *(pl.read_csv(path / "out/accounts.csv") for path in (scored.path, tmp_path)),
        check_exact=True,
    )
