from datetime import timedelta

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

from benchmarks.signups import left_out
from tests.detectors.evaluating import aucs, outcomes_of
from tests.detectors.wording import assert_plain, assert_quotable
from tipoff.detectors.signups import SignupModel
from tipoff.detectors.signups.evaluation import trials
from tipoff.detectors.signups.features import Signups
from tipoff.detectors.signups.reasons import CODES
from tipoff.learning.evaluation.runner import section_of
from tipoff.settings import Settings

FRAUD = pl.col("fraud")


def test_a_label_does_not_reach_its_own_day(signups, labels, model):
    bot = labels.filter(FRAUD)["user_id"][0]
    flipped = labels.with_columns(FRAUD & (pl.col("user_id") != bot))
    other = SignupModel.fit(signups, flipped, Settings())
    same = model.margins(signups) == other.margins(signups)
    own_day = (signups.table["day"] == signups.table.filter(user_id=bot)["day"]).to_numpy()
    assert same[own_day].all()
    assert not same[~own_day].all()


def test_labeled_sign_ups_show_their_held_out_risk(model, scores, labels):
    shown = scores.signups.join(model.held_out, on="user_id")
    assert len(shown) == len(labels)
    assert shown["risk"].equals(shown["risk_right"])
    assert shown["risk"].mean() == pytest.approx(labels["fraud"].mean(), abs=0.01)


def test_the_budget_flags_people_without_making_their_clusters_suspect(scores, labels):
    people = scores.signups.join(labels.filter(~FRAUD), on="user_id")
    launch = people.filter(scenario="launch_day")
    assert 0 < people["flagged"].mean() <= 0.05
    assert launch["flagged"].mean() < 0.08 < (launch["risk"] > scores.threshold.risk).mean()
    assert scores.signups.join(labels.filter(scenario="one_subnet"), on="user_id")["flagged"].all()
    classes = scores.signups.join(labels, on="user_id").filter(~FRAUD.any().over("cluster_id"))
    assert (classes["cluster_class"] != "human").mean() < 0.05
    assert (people["risk"] > 0.5).mean() < 0.02


def test_verdicts_alone_give_a_rank_however_many_there_are(signups, labels, scores):
    top = scores.signups.filter("flagged").join(labels, on="user_id")
    verdicts = top.select("user_id", "fraud", by_verdict=True)
    assert verdicts["fraud"].value_counts()["count"].min() >= 10
    assert SignupModel.fit(signups, verdicts, Settings()).summary.score_kind == "rank"


def test_the_other_ways_to_set_the_threshold(model, signups, scores):
    assert model.score(signups, Settings(target_precision=0.95)).threshold.precision >= 0.95
    rare = model.score(signups, Settings(base_rate=0.001))
    assert rare.threshold.precision < 0.03
    assert rare.signups["risk_at_signup"].mean() < scores.signups["risk_at_signup"].mean()


def test_suspects_have_reasons(scores, labels):
    suspects = scores.signups.filter(pl.col("flagged") | (pl.col("cluster_class") != "human"))
    first = suspects.filter("bot")["reason_codes"].list.first().fill_null("no_single_fact")
    assert (first != "no_single_fact").mean() > 0.98
    assert_quotable(suspects, CODES)
    case = suspects.join(labels.filter(scenario="one_subnet"), on="user_id").sort("risk")[-1]
    said = dict(zip(case["reason_codes"].item(), case["reasons"].item(), strict=True))
    assert "others from the same network (usually under 1)." in said["signup_same_network"]
    cluster = scores.clusters.filter(cluster_id=case["cluster_id"].item())
    assert "All came from the same network." in cluster["shared"].item()
    assert_plain(scores.clusters["shared"].explode().drop_nulls())


def test_fraud_by_people_is_no_bot_and_gets_no_filler_for_a_reason(users, labels):
    people = users.join(labels.filter(pl.col("scenario").is_null()), on="user_id", how="semi")
    long = pl.col("username").str.len_chars() > 9
    signups = Signups.of(people, "UTC")
    model = SignupModel.fit(signups, people.select("user_id", fraud=long), Settings())
    scores = model.score(signups, Settings())
    assert (scores.clusters["risk"] > 0.5).mean() > 0.3
    assert (scores.clusters["cluster_class"] == "bot").sum() == 0
    flagged = scores.signups.filter("flagged").join(people, on="user_id")
    longest = flagged.sort(pl.col("username").str.len_chars()).row(-1, named=True)
    assert f"Its handle has {len(longest['username'])} characters" in longest["reasons"][-1]
    assert ["no_single_fact"] in flagged["reason_codes"].to_list()


def test_without_labels_it_ranks_and_spares_the_launch_and_the_campus(signups, labels):
    model = SignupModel.fit(signups, labels.filter(~FRAUD), Settings())
    rows = model.score(signups, Settings(review_capacity=50)).signups.join(labels, on="user_id")
    assert set(rows["score_kind"]) == {"rank"}
    assert rows.filter("flagged")["fraud"].to_list() == [True] * 50
    bots = dict(
        rows.group_by("scenario").agg((pl.col("cluster_class") == "bot").mean()).iter_rows()
    )
    assert min(bots["numbered_names"], bots["one_subnet"]) > 0.9
    assert max(bots["launch_day"], bots["campus"], bots[None]) < 0.05


@pytest.mark.parametrize("scenario", ["random_strings", "clockwork", "mail_aliases"])
def test_a_campaign_left_out_of_training_is_found_better_than_by_the_days_count(
    signups, population, scenario
):
    found = left_out(signups, population.truth, scenario)
    assert found["risk"] > max(0.8, found["count"] + 0.1)


def test_a_person_who_signs_up_during_an_attack_is_not_swept_along(users, labels, model):
    bots = users.join(labels.filter(scenario="numbered_names"), on="user_id", how="semi")
    during = bots["created_at"].sort()[-10] + timedelta(seconds=1)
    person = pl.DataFrame(
        {"user_id": "ann", "created_at": during, "email": "ann.okafor@gmail.com"}
        | {"username": "Ann_O", "ip": "10.77.1.9"}
    )
    signups = Signups.of(pl.concat([users, person], how="diagonal"), "UTC")
    rows = model.score(signups, Settings()).signups
    attack = rows.join(bots, on="user_id", how="semi")
    ann = rows.row(by_predicate=pl.col("user_id") == "ann", named=True)
    assert ann["risk"] < 0.5 < attack["risk"].min()
    assert ann["cluster_id"] not in attack["cluster_id"]


def test_fraud_on_a_single_day_trains_but_cannot_be_evaluated(signups, labels):
    rows = labels.join(signups.table.select("user_id", "day"), on="user_id")
    day = rows.filter(scenario="numbered_names")["day"].min()
    few = rows.filter(~FRAUD | ((pl.col("day") == day) & (pl.col("scenario") == "numbered_names")))
    summary = SignupModel.fit(signups, few, Settings()).summary
    assert summary.score_kind == "probability"
    assert summary.auc > 0.95
    assert outcomes_of(*trials.trials(signups, few, Settings())) == []


def test_a_saved_model_scores_the_same_and_names_no_one(model, signups, scores, users, tmp_path):
    model.save(tmp_path)
    assert_frame_equal(
        SignupModel.load(tmp_path).score(signups, Settings()).signups, scores.signups
    )
    text = "".join(file.read_text() for file in tmp_path.rglob("*.json"))
    assert [value for value in ("@", users["user_id"][0]) if value in text] == []


def test_the_evaluation_finds_nothing_in_shuffled_labels_but_much_in_true_ones(signups, labels):
    early = Signups(signups.table.head(1000))
    outcomes = outcomes_of(*trials.trials(early, labels, Settings()))
    risk, *_, count, svm = aucs(outcomes[0]).values()
    assert risk > max(count, svm, 0.85)
    assert len(outcomes[0].details) == 1000
    section = section_of("signups", "Sign-ups", outcomes, trials.report(early, labels, outcomes))
    assert len(section.headline.rows) == 10
    assert section.tables["Clusters, whole days held out"].rows[0][-1] == "85%"
    assert [bool(chart["mark"]) for chart in section.charts.values()] == [True, True]

    shuffled = labels.with_columns(fraud=np.random.default_rng(0).permutation(labels["fraud"]))
    noise = SignupModel.fit(signups, shuffled, Settings())
    assert noise.summary.auc == pytest.approx(0.5, abs=0.05)


def test_the_forward_split_trains_only_on_labels_that_had_arrived(signups, labels, monkeypatch):
    monkeypatch.setattr("tipoff.detectors.signups.evaluation.trials.PARTS", 0)
    monkeypatch.setattr("tipoff.learning.metrics.RESAMPLES", 10)
    early = Signups(signups.table.head(1000))
    made = labels.join(early.table.select("user_id", "created_at"), on="user_id")

    def evaluated(delay):
        known_at = (pl.col("created_at") + delay).dt.epoch("us")
        return outcomes_of(
            *trials.trials(early, labels, Settings(), lambda t: made.filter(known_at <= t))
        )

    assert [outcome.title for outcome in evaluated(timedelta(hours=1))] == ["Forward in time"]
    assert evaluated(timedelta(days=30)) == []
