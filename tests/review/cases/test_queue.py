from datetime import UTC, datetime, timedelta

import polars as pl
import pytest

from graphdb.review import cases
from tipoff.clock import TIME
from tipoff.review.cases import audit, opening
from tipoff.review.score_tables import ScoreTables
from tipoff.settings import Settings


@pytest.fixture
def queue(review, sketch):
    sketch.scores(ann=0.9, anna=0.2, bob=0.8, cat=0.7, dan=0.95)
    sketch.users(dan={"label": "fraud"}, odd={"risk": 0.99, "score_kind": "rank"})
    return lambda **filters: review.queue(**{"threshold": 0.5} | filters)["user_id"].to_list()


def scores(flagged, passed):
    risks = [1 - n / 1000 for n in range(flagged)] + [0.01] * passed
    rows = pl.DataFrame({"user_id": [f"u{n}" for n in range(len(risks))], "risk": risks})
    return rows.with_columns(flagged=pl.col("risk") > 0.5)


def test_open_cases_come_by_risk_without_labeled_accounts_or_ranks(queue, review):
    assert queue() == ["ann", "bob", "cat"]
    assert queue(offset=1, limit=1) == ["bob"]
    assert review.queue_size(threshold=0.1) == 4


@pytest.mark.parametrize(("status", "size"), [("open", 3), ("any", 4)])
def test_counting_can_stop_early(queue, review, status, size):
    sizes = [review.queue_size(threshold=0.5, status=status, most_found=n) for n in (2, 9)]
    assert sizes == [2, size]


def test_a_verdict_moves_a_case_to_another_status(queue, review):
    review.decide("anna", "fraud", reason="seen", author="one")
    review.decide("bob", "unsure", reason="seen", author="one")
    assert (queue(), queue(status="unsure")) == (["ann", "cat"], ["bob"])
    assert queue(status="decided") == ["anna"]


def test_a_search_finds_any_account_and_is_never_cypher(queue):
    assert queue(search="ann") == ["ann", "anna"]
    assert queue(search="an", most_found=1) == ["ann"]
    assert queue(search="' OR true //") == []


def test_filters_by_type_and_age(queue, sketch):
    young = datetime.now(UTC) - timedelta(days=3)
    sketch.users(bob={"likely_type": "spam"}, cat={"created_at": young})
    assert (queue(likely_type="spam"), queue(max_age_days=7)) == (["bob"], ["cat"])


def test_filters_by_reason_code(queue, review, sketch):
    sketch.users(ann={"reason_codes": ["burst"]}, cat={"reason_codes": ["card", "burst"]})
    assert (queue(reason_code="burst"), queue(reason_code="card")) == (["ann", "cat"], ["cat"])


def test_the_audit_sample_is_spread_through_the_queue(review, sketch, graph):
    accounts = scores(flagged=40, passed=30)
    sketch.scores(**dict(accounts.select("user_id", "risk").iter_rows()))
    audit.open_cases(graph, accounts, Settings(audit_share=0.2))
    audit.open_cases(graph, accounts, Settings(audit_share=0.05))
    picks = review.queue(threshold=0.5).with_row_index().filter(opened_by="audit")
    assert picks["risk"].to_list() == [0.01, 0.01]
    assert [place // 21 for place in picks["index"]] == [0, 1]


def test_the_audit_keeps_its_picks_until_the_seed_changes():
    accounts = scores(flagged=100, passed=400)

    def picks(rows, seed):
        return set(audit.draw(rows, 0.05, seed)["user_id"])

    assert picks(accounts, 0) == picks(accounts.reverse(), 0) != picks(accounts, 1)
    assert picks(scores(flagged=0, passed=5), 0) == set()


def open_mules(graph, at=None, **totals):
    rows = pl.DataFrame({"user_id": list(totals), "total": list(totals.values())})
    rows = rows.with_columns(reason=pl.lit("Paid."), currency=None, at=pl.lit(at, TIME))
    cases.add_with_amounts(graph, "paid-by-fraud", rows)
    opening.spread_by_amount(graph, {})


def test_mules_are_spread_through_the_queue_by_amount_and_the_idle_come_last(review, sketch, graph):
    sketch.scores(**dict(scores(flagged=30, passed=0).select("user_id", "risk").iter_rows()))
    sketch.scores(small=0.01, large=0.001, gone=0.02)
    sketch.users(gone={"idle_since": datetime.now(UTC)})
    open_mules(graph, small=600.0, large=5000.0, gone=9000.0)
    rows = review.queue(threshold=0.5).with_row_index().filter(opened_by="paid-by-fraud")
    assert [(name, place // 11) for place, name in rows["index", "user_id"].rows()] == [
        *(("large", 0), ("small", 1), ("gone", 2))
    ]


def test_an_account_that_was_cleared_gets_a_case_only_for_later_money(review, sketch, graph):
    sketch.users(seen={}, listed={"label": "normal"})
    review.decide("seen", "normal", reason="seen", author="one")
    open_mules(graph, datetime.now(UTC) - timedelta(hours=1), seen=900.0, listed=900.0)
    assert review.queue().is_empty()
    open_mules(graph, datetime.now(UTC) + timedelta(hours=1), seen=900.0, listed=900.0)
    assert review.claim_next(author="one")["user_id"] == "seen"
    assert review.queue(held_by="one")["user_id"].to_list() == ["seen"]
    cases.withdraw(graph, keep=[])
    assert review.queue().is_empty()


def test_amounts_in_different_currencies_are_ordered_by_their_worth(queue, sketch, monkeypatch):
    monkeypatch.setattr(ScoreTables, "rates", {"": 1.0, "EUR": 1.0, "JPY": 0.006})
    sketch.users(
        bob={"at_stake": 9000.0, "at_stake_currency": "JPY"},
        cat={"at_stake": 100.0, "at_stake_currency": "EUR"},
    )
    assert queue(order="at_stake") == ["cat", "bob", "ann"]
