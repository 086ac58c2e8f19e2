"""A transfer's features and labels, on rows small enough to work out by hand."""

from datetime import UTC, datetime, timedelta
from types import SimpleNamespace

import numpy as np
import polars as pl
import pytest

from graphdb.verdicts import STANDING
from tipoff.clock import DAY, TIME, micros
from tipoff.detectors.transfers.examples import Labeling
from tipoff.detectors.transfers.features import transfer_features
from tipoff.detectors.transfers.history import (
    Reading,
    TransferHistory,
    event_entries,
    label_entries,
)
from tipoff.detectors.transfers.model import choose_reading, leaking_attributes
from tipoff.detectors.transfers.tables import (
    TransferRecords,
    given_labels,
    other_links,
    with_labels,
)
from tipoff.engine.matrix import Matrix
from tipoff.service.events import transfer_labels
from tipoff.settings import Settings
from tipoff.store import events

START = datetime(2025, 1, 1, tzinfo=UTC)
READING = Reading(("attribute_country",), delay=2 * DAY)
NO_LINKS = other_links(events.nothing)
TEXTS = ("event_id", "source", "target", "currency", "status", "entity_card", "attribute_country")
ACCOUNTS = {"user_id": pl.String, "fraud": pl.Boolean, "known_at": pl.Int64}


def at(day):
    return START + timedelta(days=day)


def transfers(*rows):
    """Each is a day, a source, a card, and any other columns."""
    given = [
        {"event_id": f"t{n}", "time": at(day), "source": source, "entity_card": card, "amount": 10}
        | (more[0] if more else {})
        for n, (day, source, card, *more) in enumerate(rows)
    ]
    return pl.DataFrame(
        given, dict.fromkeys(TEXTS, pl.String) | {"time": TIME, "amount": pl.Float64}
    )


def labeled(rows, reported):
    """`reported` has the day of each fraud's report, or None."""
    dates = pl.Series([day and at(day) for day in reported.values()], dtype=TIME)
    loaded = pl.DataFrame(
        {"event_id": pl.Series(reported.keys(), dtype=pl.String), "labeled_at": dates}
    )
    labels = given_labels(loaded.with_columns(label=pl.lit("fraud")), STANDING.to_frame(), 0)
    return with_labels(rows, labels, Settings())


def features(rows, reported=(), accounts=(), history=None):
    """`accounts` have an id, whether it is fraud, and the day of that label."""
    history = history or TransferHistory(event_entries(rows, NO_LINKS, READING)[0], READING, {})
    known = [(name, fraud, micros(at(day))) for name, fraud, day in accounts]
    history.set_labels(
        label_entries(labeled(rows, dict(reported)), READING),
        pl.DataFrame(known, ACCOUNTS, orient="row"),
    )
    blocks = transfer_features(rows, history.ask, READING, {}, micros(START))
    return Matrix.of(len(rows), blocks).frame()


def test_windows_count_what_came_strictly_before_and_a_failure_moves_no_money():
    failed = {"status": "failed", "amount": 500}
    found = features(
        transfers((1, "a", "c"), (1.01, "a", "c", failed), (1.02, "a", "d"), (1.02, "b", "c"))
    )
    assert found["payer_count_1h"].to_list() == [0, 1, 2, 0]
    assert found["payer_amount_1d"].to_list() == [0, 10, 10, 0]
    assert found["card_failed_1h"].to_list() == [0, 0, 0, 1]
    assert found["card_is_new"].to_list() == [1, 0, 1, 1]
    assert found["card_users"].to_list() == [0, 1, 0, 1]


def test_a_window_that_the_data_hardly_covers_is_missing():
    found = features(transfers((1, "a", "c"), (15, "a", "c"), (30.5, "a", "c")))
    assert found["payer_count_30d"].to_list() == [None, 2, 2]


@pytest.mark.parametrize(
    ("report", "expected"), [(3, [0, 0, 1, 0]), (0.5, [0, 1, 1, 0]), (None, [0, 0, 0, 1])]
)
def test_a_label_counts_from_its_report_and_never_for_its_own_transfer(report, expected):
    rows = transfers((1, "a", "c"), (2, "b", "c"), (4, "b", "c"), (40, "b", "c"))
    assert features(rows, {"t0": report})["card_frauds_30d"].to_list() == expected


def test_a_cleared_account_comes_back_only_with_new_evidence():
    rows = transfers(
        (1, "x", "c"), (1, "y", "c"), *((day, "a", "c") for day in (2, 4, 6, 8)), (9, "x", "d")
    )
    found = features(rows, accounts=[("x", True, 3), ("a", False, 5), ("y", True, 7)])
    assert found["shared_with_fraud"].to_list() == [0, 0, 0, 1, 0, 1, 0]
    assert found["payer_is_fraud"].to_list() == [0, 0, 0, 0, 0, 0, 1]


def test_a_chargeback_marks_the_victim_s_card_for_a_week():
    rows = transfers(*((day, "a", "c") for day in (1, 2, 4, 11)))
    assert features(rows, {"t0": 3})["shared_with_fraud"].to_list() == [0, 0, 1, 0]


def test_a_card_that_many_others_used_is_no_sign():
    rows = transfers((1, "x", "c"), *((2, f"u{n}", "c") for n in range(11)), (4, "a", "c"))
    assert features(rows, accounts=[("x", True, 3)])["shared_with_fraud"][-1] == 0


def test_rows_posted_in_any_order_and_later_rows_change_nothing():
    rng = np.random.default_rng(0)

    def one(prefix, most):
        return f"{prefix}{rng.integers(most)}"

    more = (
        {"target": one("u", 6), "attribute_country": one("k", 3), "amount": int(a)}
        for a in rng.integers(1, 99, 80)
    )
    rows = transfers(*((int(rng.integers(60)), one("u", 6), one("c", 5), each) for each in more))
    known = {"reported": {"t1": 20, "t2": 35, "t50": None}, "accounts": [("u1", True, 25)]}
    whole = features(rows, **known)
    posted = TransferHistory(event_entries(rows[:30], NO_LINKS, READING)[0], READING, {})
    features(rows[:30], history=posted, **known)
    for part in rows[30:].iter_slices(7):
        posted.add(part, NO_LINKS, events.nothing)
    assert features(rows, history=posted, **known).equals(whole)
    is_early = rows["time"] <= at(30)
    assert features(rows.filter(is_early), **known).equals(whole.filter(is_early))


def test_a_huge_payment_hides_no_later_one():
    rows = transfers((1, "a", "c", {"amount": 1e20}), (5, "a", "c"), (5.5, "a", "c"))
    assert features(rows)["payer_amount_1d"].to_list() == [0, 0, 10]


def test_posted_labels_and_verdicts_in_any_order_give_the_features_of_a_load(monkeypatch):
    monkeypatch.setattr(transfer_labels, "FRAMES_IN_A_PART", 2)
    rng, accounts = np.random.default_rng(0), pl.DataFrame(schema=ACCOUNTS)
    rows = transfers(*((n, f"u{rng.integers(3)}", f"c{rng.integers(4)}") for n in range(30)))

    def some_labels():
        ids = [f"t{n}" for n in rng.choice(30, 4, replace=False)]
        dates = [at(int(day)) if day else None for day in rng.choice([0, 5, 15, 25], 4)]
        given = {"event_id": ids, "label": rng.choice(["fraud", "fraud", "normal"], 4).tolist()}
        return pl.DataFrame(given | {"labeled_at": pl.Series(dates, dtype=TIME)})

    def history_of(rows, labels):
        history = TransferHistory(event_entries(rows, NO_LINKS, READING)[0], READING, {})
        history.set_labels(label_entries(with_labels(rows, labels, Settings()), READING), accounts)
        return history

    def features_from(history):
        blocks = transfer_features(rows, history.ask, READING, {}, micros(START))
        return Matrix.of(len(rows), blocks).frame()

    listed, verdicts, now = some_labels(), STANDING.to_frame(), micros(at(30))
    labels = given_labels(listed, verdicts, now)
    history, records = history_of(rows[:12], labels), TransferRecords(listed.lazy())
    loaded = SimpleNamespace(
        rows=rows[:12],
        labels=labels,
        records=records,
        verdicts=verdicts,
        now=now,
        settings=Settings(),
    )
    live = transfer_labels.LiveLabels(loaded, history)
    for end in range(15, 31, 3):
        live.add(posted := some_labels())
        listed = pl.concat([listed, posted]).unique("event_id", keep="last")
        verdicts = some_labels().select(
            "label", subject_id="event_id", subject=pl.lit("transfer"), at=micros(at(end - 10))
        )
        live.follow_verdicts(verdicts)
        history.add(rows[end - 3 : end], NO_LINKS, events.nothing)
        live.add_transfers(rows[end - 3 : end])
        whole = features_from(history_of(rows[:end], given_labels(listed, verdicts, now)))
        assert features_from(history).equals(whole) and whole["card_frauds_30d"].sum() > 0


def test_both_classes_end_where_it_is_too_early_to_tell():
    rows = transfers(*((day, "a", "c") for day in range(100)))
    frauds = labeled(rows, {f"t{day}": day + 10 for day in (*range(0, 60, 5), 95)})
    labeling = Labeling.of(frauds, 0, False, (micros(at(0)), micros(at(99))), Settings())
    examples = labeling.examples(labeling.classes(rows, frauds, pl.DataFrame()))
    assert (labeling.delay, len(examples), examples["fraud"].sum()) == (10 * DAY, 90, 12)


def test_without_labels_of_their_own_a_fraud_account_s_transfers_count_until_its_label():
    rows = transfers((1, "x", "c"), (5, "x", "c"), (1, "a", "d"))
    accounts = pl.DataFrame([("x", True, micros(at(3)))], ACCOUNTS, orient="row").with_columns(
        is_dated=True
    )
    labeling = Labeling.of(none := labeled(rows, {}), 0, True, (0, 1), Settings(unlisted="normal"))
    assert labeling.classes(rows, none, accounts)["fraud"].to_list() == [True, None, False]


def test_an_attribute_that_gives_the_label_away_is_left_out():
    rows = transfers(*((n, f"u{n}", "c") for n in range(200))).with_columns(
        fraud=pl.int_range(200) % 10 == 0, weight=1.0, attribute_size=pl.int_range(200) % 7.0
    )
    rows = rows.with_columns(attribute_note=pl.when("fraud").then(pl.lit("stolen")))
    assert leaking_attributes(rows, Settings()) == ["attribute_note"]


def test_currencies_are_put_on_one_scale():
    paid = [("USD", 10), ("USD", 20), ("USD", 30), ("JPY", 3000)]
    rows = transfers(*((1, "a", "c", {"currency": c, "amount": amount}) for c, amount in paid))
    assert choose_reading(rows, 0, Settings()).amounts(rows).tolist() == pytest.approx(
        [10, 20, 30, 20]
    )
