import sys

import numpy as np
import polars as pl
import pytest
from scipy.special import expit

from tests.tables import contacts
from tipoff import InputError, Workspace
from tipoff.clock import DAY, MINUTE
from tipoff.models.boosting import ROUNDS_AT_ONCE
from tipoff.models.calibration import AgeCalibration, Calibration, at_base_rate
from tipoff.models.stacker import ROUNDS, Encoding, Stacker
from tipoff.models.threshold import HeldOut, choose_threshold
from tipoff.settings import Settings

IDS = [f"u{number}" for number in range(200)]
USERS = pl.DataFrame({"user_id": IDS, "size [a<b] cm": range(200)})


def labeled(fraud, normal):
    return pl.DataFrame(
        {"user_id": IDS[: fraud + normal], "label": ["fraud"] * fraud + ["normal"] * normal}
    )


@pytest.mark.parametrize(
    ("fraud", "normal", "message"),
    [(2, 50, "2 fraud and 50 normal .* takes 3 of each"), (0, 50, "Every label is normal")],
)
def test_too_few_labels_get_a_clear_message(workspace, fraud, normal, message):
    with pytest.raises(InputError, match=message):
        workspace.run({"users": USERS, "labels": labeled(fraud, normal)})


def test_three_fraud_labels_give_a_rank(workspace):
    three = labeled(20, 100).filter(~pl.col("user_id").is_in(IDS[:17]))
    scored = workspace.run({"users": USERS, "labels": three})
    assert (scored.model.score_kind, scored.model.accounts.fraud) == ("rank", 3)
    assert set(scored.accounts["user_id"].head(20)) >= set(IDS[:17])  # none has a label


def test_a_model_no_better_than_chance_and_a_leak_are_both_said(workspace, caplog):
    noise = USERS.with_columns(pl.col("size [a<b] cm").shuffle(seed=0))
    workspace.run({"users": noise, "labels": labeled(60, 140)})
    assert "no better than chance" in caplog.text
    assert "no better than chance" in " ".join(workspace.status().warnings)
    status = pl.when(pl.int_range(200) < 60).then(pl.lit("closed")).otherwise(pl.lit("open"))
    workspace.load({"users": noise.with_columns(standing=status)})
    assert workspace.train().warning is None
    assert '"Profile: standing" alone gives AUC 1.000' in caplog.text


def test_profiles_alone_and_no_times_give_one_horizon(workspace, caplog):
    accounts = workspace.run({"users": USERS, "labels": labeled(40, 100)}).accounts
    assert set(accounts["user_id"].head(25)) <= set(IDS[:45])
    assert (accounts["horizon_days"].count(), "risk_day_7" in accounts) == (0, False)
    assert "as there are no contacts" in caplog.text


def test_an_excluded_column_is_not_used(workspace, monkeypatch):
    monkeypatch.setenv("TIPOFF_EXCLUDE_COLUMNS", "size [a<b] cm")
    workspace.run(
        {"users": USERS.with_columns(noise=pl.int_range(200) * 7 % 11), "labels": labeled(40, 100)}
    )
    assert {reason.title for reason in workspace.explain("u0").reasons} == {"Profile: noise"}


def test_without_labels_a_mass_requester_tops_a_queue_marked_as_a_rank(workspace):
    ring = [(IDS[n], IDS[(n + step) % 60], None) for n in range(60) for step in (1, 2, -1, -2)]
    spam = [("spammer", other, None) for other in IDS[:60:3]]
    scored = workspace.run({"contacts": contacts(*ring, *spam).drop("time")})
    top = scored.accounts.row(0, named=True)
    assert (top["user_id"], top["score_kind"], top["flagged"]) == ("spammer", "rank", True)
    assert "20 contact" in top["reasons"]
    assert scored.threshold.precision is None


def test_gnn_without_the_extra_says_what_to_install(workspace, monkeypatch):
    monkeypatch.setitem(sys.modules, "torch", None)
    with pytest.raises(InputError, match=r'pip install "\.\[gnn\]"'):
        workspace.train(gnn=True)


def test_unseen_and_rare_categories_and_lost_columns_are_missing():
    encoding = Encoding.fit(pl.DataFrame({"c": ["a"] * 20 + ["b"] * 10 + ["rare"], "n": range(31)}))
    matrix = encoding.matrix(pl.DataFrame({"c": ["b", "rare", "new", None]}))
    assert np.isnan(matrix).tolist() == [[False, True]] + [[True, True]] * 3


def test_calibration_recovers_a_known_line():
    random = np.random.default_rng(0)
    margins = random.normal(size=50_000)
    found = Calibration.fit(margins, random.random(50_000) < expit(2 * margins - 3))
    assert (found.slope, found.intercept) == pytest.approx((2, -3), abs=0.06)


def test_calibration_recovers_the_rate_at_each_age():
    random = np.random.default_rng(0)
    margins, age = random.normal(size=40_000), np.repeat([MINUTE, 120 * DAY], 20_000)
    fraud = random.random(40_000) < expit(margins - np.where(age > DAY, 4, 1))
    found = AgeCalibration.fit(margins, age, fraud, np.ones(40_000))
    assert found.risk(np.zeros(2), age[[0, -1]]) == pytest.approx(expit([-1, -4]), rel=0.1)


def test_a_base_rate_follows_bayes_rule():
    assert at_base_rate(np.array([0.9]), 0.5, 0.01) == pytest.approx(9 / (9 + 99))


def test_the_threshold_by_budget_and_by_precision():
    normal, fraud = np.arange(100) / 100, np.array([0.5, 0.955, 0.965, 0.995])
    held_out = HeldOut(fraud, normal, base_rate=0.1)
    budget = choose_threshold(held_out, normal, Settings())
    assert (budget.risk, budget.recall, budget.false_positive_rate) == pytest.approx(
        (0.94, 0.75, 0.05)
    )
    assert budget.precision == pytest.approx(0.075 / (0.075 + 0.045))
    assert choose_threshold(held_out, normal, Settings(target_precision=0.9)).risk == 0.99


def test_an_account_loaded_after_training_lands_on_the_same_map(workspace, monkeypatch):
    monkeypatch.setenv(
        "TIPOFF_EXCLUDE_FAMILIES", "local,global,neighbors,community,embedding,known_fraud"
    )
    random = np.random.default_rng(0)
    # Two equal halves that only their place in the graph tells apart.
    pairs = [
        (IDS[n], IDS[n // 100 * 100 + other], None)
        for n in range(200)
        for other in random.choice(100, 5)
    ]
    workspace.run({"contacts": contacts(*pairs).drop("time"), "labels": labeled(100, 100)})
    late = [
        (name, IDS[first + n], None)
        for name, first in (("0-near", 0), ("0-far", 100))
        for n in range(5)
    ]
    workspace.load({"contacts": contacts(*late).drop("time")})
    risk = dict(Workspace(workspace.path).score().accounts.select("user_id", "risk").rows())
    assert risk["0-near"] > 0.9 > 0.1 > risk["0-far"]


def test_an_encoding_without_columns_still_has_a_row_for_each_account():
    matrix = Encoding([], {}).matrix(pl.DataFrame({"node": [1, 2]}))
    assert (matrix.shape, matrix.dtype) == ((2, 0), np.float32)


def test_a_category_is_split_as_one_and_not_by_its_number(tmp_path):
    rows = pl.DataFrame({"c": list("abcdefgh") * 50})
    fraud = rows["c"].is_in(list("aceg")).to_numpy()
    [stump] = Stacker.fit_each(rows, fraud, [np.ones(400)], 0, rounds=1, max_depth=1)
    stump.save(tmp_path / "stump.json")
    stored = Stacker.load(tmp_path / "stump.json")
    assert ((stored.margins(rows) > 0) == fraud).all()
    assert ((stored.contributions(rows)[:, 0] > 0) == fraud).all()


def test_boosting_is_repeatable_and_stops_when_there_is_nothing_more_to_learn():
    random = np.random.default_rng(0)
    rows = pl.DataFrame(random.normal(size=(3_000, 20)))
    fraud = rows[:, 0].to_numpy() + random.normal(size=3_000) > 0
    weights = [(np.arange(3_000) % 3 != fold) * 1.0 for fold in range(4)]
    one, other = (Stacker.fit_each(rows, fraud, weights, 0, colsample_bytree=0.5) for _ in range(2))
    assert all((a.margins(rows) == b.margins(rows)).all() for a, b in zip(one, other, strict=True))
    assert ROUNDS_AT_ONCE < one[-1].booster.num_boosted_rounds() < ROUNDS
