from datetime import UTC, datetime

import numpy as np
import polars as pl
import pytest

from tipoff.clock import DAY, micros, moment
from tipoff.learning.evaluation import replay
from tipoff.learning.evaluation.replay import Candidates, in_one_currency, periods, replayed
from tipoff.learning.evaluation.reviews import Ranked
from tipoff.learning.promotion import Comparison, compare, judge


def reviewed(per_day, *rows):
    """From (day, subject, fraud, score): the (day, subject) of each review."""
    table = pl.DataFrame(list(rows), ["day", "subject", "fraud", "score"], orient="row")
    table = table.with_columns(time=pl.col("day") * DAY)
    return table[Ranked.of(table, table["score"]).reviewed(per_day)].select("day", "subject").rows()


def test_each_day_the_highest_scores_are_reviewed_and_a_null_never_is():
    rows = (0, 1, False, 0.1), (0, 2, False, 0.9), (0, 3, False, 0.5), (1, 4, False, None)
    assert reviewed(2, *rows, (1, 5, False, 0.0)) == [(0, 2), (0, 3), (1, 5)]


def test_a_cleared_account_rests_for_thirty_days_and_a_fraud_is_found_once():
    good = [(day, 1, False, 0.9) for day in (0, 30, 31)]
    fraud = [(day, 2, True, 0.5) for day in (0, 30, 90)]
    assert reviewed(1, *good, *fraud) == [(0, 1), (30, 2), (31, 1)]


@pytest.fixture(scope="module")
def forty_days():
    """Each day has ten new accounts. The first is fraud, is labeled 3 days on, and moves 100."""
    number = pl.int_range(400, eager=True)
    rows = pl.DataFrame({"subject": number, "account": number, "time": number // 10 * DAY})
    rows = rows.with_columns(fraud=number % 10 == 0, known_at=pl.col("time") + 3 * DAY, money=100.0)
    # tipoff is right on three days of four, and its rival is never.
    is_missed = pl.col("time") // DAY % 4 == 0
    scores = rows.select(tipoff=pl.col("fraud") ^ is_missed, rival=~pl.col("fraud"))
    return replayed(Candidates("account", rows, scores.cast(pl.Float64), 2, "EUR"), 1)


def test_a_replay_counts_the_fraud_its_money_the_days_and_the_good_customers(forty_days):
    own, rival, chance = forty_days.methods
    assert (forty_days.fraud, forty_days.money, forty_days.candidates_per_day) == (40, 4_000, 10)
    assert (own.found.value, own.money.value, own.days_early.value) == (30, 3_000, 3)
    assert (own.reviews, own.bothered.value, rival.bothered.value) == (40, 10, 40)
    assert (own.found.low, own.found.high) == pytest.approx((24.6, 35.4), abs=1)  # binomial
    assert (rival.found.value, rival.days_early, rival.tipoff_gain.value) == (0, None, 30)
    assert chance.found.value == pytest.approx(4, abs=1.5)
    assert [(each.reviews_per_day, each.found) for each in own.curve] == [(1, 30), (2, 30), (5, 30)]


def test_a_replay_is_put_in_one_sentence_and_compared_with_its_best_rival(forty_days):
    assert forty_days.sentence == (
        "From 1 January 1970 to 9 February 1970, 1 review a day would have found 30 of 40 "
        "fraudulent accounts (75%), typically 3 days before they were known and before they moved "
        "another 3,000 EUR, and bothered 10 good customers."
    )
    assert forty_days.comparison.startswith("The best rival, chance, would have found")
    assert forty_days.comparison.endswith("tipoff finds clearly more.")
    assert forty_days.table().row(0)[:3] == ("tipoff", "30 (25 to 35)", "3 (3 to 3)")
    assert list(forty_days.charts()) == ["Fraud found", "Money moved afterwards"]


def starts(tenth_label, last_day):
    times = [micros(datetime(*day, 12, tzinfo=UTC)) for day in (tenth_label, last_day)]
    known_at = pl.Series([0] * 9 + [times[0], times[1]])
    found = periods(known_at, pl.int_range(times[0] - 99 * DAY, times[1] + 1, DAY, eager=True))
    assert not found or found[-1][1] == times[1] + 1
    return [f"{moment(begins):%m-%d}" for begins, _ in found]


def test_retraining_waits_for_ten_labels_and_comes_sooner_where_the_data_is_short():
    assert starts((2025, 2, 9), (2025, 11, 1)) == ["04-01", "07-01", "10-01"]
    assert starts((2025, 2, 9), (2025, 5, 20)) == ["03-01", "04-01", "05-01"]
    assert starts((2025, 2, 9), (2025, 2, 20)) == ["02-10", "02-17"]
    assert starts((2025, 2, 9), (2025, 2, 9)) == []


def test_with_too_many_candidates_the_replay_begins_later(monkeypatch):
    monkeypatch.setattr(replay, "MAX_CANDIDATES", 70)
    assert starts((2025, 2, 9), (2025, 11, 1)) == ["09-01", "10-01", "11-01"]


def test_currencies_are_added_only_at_given_rates():
    paid = pl.DataFrame({"amount": [10.0, 20, 300, 5], "currency": ["EUR", "EUR", "SEK", None]})
    amounts, currency, [note] = in_one_currency(paid, {})
    assert (amounts.to_list(), currency, "left out" in note) == ([10, 20, 0, 5], "EUR", True)
    amounts, _, notes = in_one_currency(paid, {"eur": 2, "sek": 0.2})
    assert (amounts.to_list(), notes) == (pytest.approx([10, 20, 30, 5]), [])


def wins(*comparisons):
    return judge("The challenger", None, comparisons, 0.02).wins


def test_the_gate_prefers_the_model_whose_reviews_find_more_whatever_its_auc():
    normal = np.arange(1_000) / 1_000
    sharp = np.r_[normal, np.full(30, 2.0), np.full(30, 0.3)]  # half at the very top: AUC .65
    blunt = np.r_[normal, np.full(60, 0.9)]  # all fairly high, and none at the top: AUC .9
    rows = pl.DataFrame({"key": range(1_060), "fraud": np.arange(1_060) >= 1_000, "weight": 1.0})
    paired = rows.with_columns(in_use=sharp, challenger=blunt)
    to_blunt = compare("new", paired, paired)
    assert (to_blunt.found_in_use, to_blunt.found_challenger) == (0.5, 0)
    assert to_blunt.auc_challenger > to_blunt.auc_in_use + 0.2
    assert not wins(to_blunt)
    paired = rows.with_columns(in_use=blunt, challenger=sharp)
    assert wins(compare("new", paired, paired))


def test_where_reviews_find_the_same_the_gate_refuses_a_clearly_lower_auc():
    normal, rows = np.arange(1_000) / 1_000, np.arange(1_060)
    paired = pl.DataFrame({"key": rows, "fraud": rows >= 1_000, "weight": 1.0}).with_columns(
        in_use=np.r_[normal, np.full(60, 0.9)], challenger=np.r_[normal, np.full(60, 0.5)]
    )
    assert not wins(compare("new", paired, paired))


@pytest.mark.parametrize(("new_fraud", "expected"), [(25, True), (5, False)])
def test_finding_less_of_the_earlier_fraud_is_excused_by_finding_more_in_all(new_fraud, expected):
    def found(labels, fraud, in_use, challenger):
        shares = {"found_in_use": in_use, "found_challenger": challenger}
        same_auc = {"auc_in_use": 0.8, "auc_challenger": 0.8, "worst_case": -0.01}
        worst = challenger - in_use - 0.03
        return Comparison(
            labels=labels, fraud=fraud, normal=999, found_worst_case=worst, **shares, **same_auc
        )

    assert wins(found("earlier", 100, 0.5, 0.4), found("new", new_fraud, 0.1, 0.9)) is expected
