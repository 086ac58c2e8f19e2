"""Idle accounts, mules and the money at stake, on tables that can be worked out by eye."""

import polars as pl
import pytest

from graphdb.verdicts import STANDING
from tests.moments import context_in_memory
from tests.tables import activity, contacts, day, labels, links, transfers, users
from tipoff.clock import micros
from tipoff.detectors.accounts.scoring import mules, stakes
from tipoff.detectors.accounts.scoring.idle import idle_since
from tipoff.detectors.transfers.tables import TransferRecords, Transfers
from tipoff.engine.cutoffs import rule_for
from tipoff.store import events

NOW = 300
CLOCK = [("clock", "chat", n) for n in range(0, NOW + 1, 10)]
TYPICAL = [(f"p{n}", f"q{n}", NOW - n, 50) for n in range(61)]


def idle(tables, at=NOW, first_scored=None, **settings):
    """The day since which each idle account has been so."""
    context = context_in_memory({"activity": activity(*CLOCK)} | tables, **settings)
    moments = context.history.users.with_columns(time=micros(day(at)))
    first = None if first_scored is None else micros(day(first_scored))
    since = idle_since(context, rule_for(context.history), moments, first)
    found = moments.select("user_id", since).drop_nulls()
    return {user_id: (time - day(0)).days for user_id, time in found.rows()}


def test_any_event_of_its_own_keeps_an_account_from_being_idle():
    tables = {
        "users": users(never=5, new=250, chats=0, paid=0, pays=0, card=0, asks=0, asked=0, once=0),
        "activity": activity(*CLOCK, ("chats", "chat", 240), ("once", "chat", 239)),
        "transfers": transfers(("pays", "paid", 290, 5)),
        "contacts": contacts(("asks", "asked", 290)),
        "links": links(("card", "card", "c", 290)),
    }
    assert idle(tables) == {"never": 5, "once": 239}
    assert idle(tables, idle_days=100) == {"never": 5}
    assert idle(tables, idle_days=0) == {}


def test_a_session_is_an_event_too():
    action = {"session_id": "s", "user_id": "browses", "time": day(290), "action": "view"}
    assert idle({"users": users(browses=0, gone=0), "actions": [action]}) == {"gone": 0}


def test_new_fraud_nearby_is_news_unless_it_only_shares_a_hub():
    crowd = [(f"crowd{n}", "ip", "carrier", 1) for n in range(49)]
    tables = {
        "contacts": contacts(("friend", "new", 1), ("old", "pal", 1), ("near", "cleared", 1)),
        "transfers": transfers(("new", "payee", 2, 5)),
        "links": links(
            *(("new", "card", "c", 1), ("sharer", "card", "c", 1)),
            *(("new", "ip", "carrier", 0), *crowd),
        ),
        "labels": labels(new=("fraud", 280), old=("fraud", 100), cleared=("normal", 280)),
    }
    found = idle(tables)
    assert found.keys() & {"friend", "payee", "sharer"} == set()
    assert (found["pal"], found["near"], found["crowd7"]) == (100, 1, 1)
    assert idle(tables, at=270)["sharer"] == 1


def test_without_times_nobody_is_idle():
    paid = transfers(("a", "b", None, 5))
    assert idle({"users": users(a=0, b=0, c=0), "transfers": paid}) == {"c": 0}
    nothing = activity(*CLOCK).clear()
    assert idle({"users": users(a=0, b=0, c=NOW), "transfers": paid, "activity": nothing}) == {}


def test_with_undated_labels_a_team_first_gets_time_for_the_backlog():
    tables = {
        "users": users(gone=5, pal=0, crook=0),
        "contacts": contacts(("pal", "crook", 1)),
        "labels": labels(crook="fraud"),
    }
    assert idle(tables) == idle(tables, first_scored=250) == {}
    assert idle(tables, first_scored=200) == {"gone": 5, "crook": 1}


def test_accounts_do_not_go_idle_because_their_table_has_ended():
    busy = [(f"u{n % 3}", "chat", 100 + n / 10) for n in range(250)]
    tables = {
        "activity": activity(*busy, ("gone", "chat", 10)),
        "contacts": contacts(*(("a", f"b{n}", n) for n in range(0, NOW + 1, 10))),
    }
    assert idle(tables).keys() & {"u0", "gone"} == {"gone"}


def money(paid, disputed=(), known=None, **settings):
    """The reason of each mule, and what each account has at stake."""
    if not isinstance(paid, pl.DataFrame):
        paid = transfers(*paid)
    rows = pl.concat([paid, transfers(*TYPICAL)], how="diagonal_relaxed")
    tables = {
        "transfers": rows.with_columns(event_id=pl.int_range(pl.len()).cast(pl.String)),
        "labels": labels(**{f"f{n}": ("fraud", 200) for n in range(6)}) if known is None else known,
    }
    if disputed:
        tables["transfer_labels"] = [{"event_id": str(n), "label": "fraud"} for n in disputed]
    context = context_in_memory(tables, **settings)
    history, share = context.history, context.settings.fraud_money_share
    records = TransferRecords(events.transfer_labels(history.logged))
    counts = stakes.amount_counts(history)
    rates = stakes.rates_of(counts, context.settings.exchange_rates)
    fraud = mules.fraud_money(Transfers(context, records, STANDING.to_frame()))
    found = mules.find_mules(history, fraud, rates, stakes.large_payment(counts, rates), share)
    accounts = stakes.with_stakes(
        history.users.with_columns(time=history.now), history, rates, found
    )
    at_stake = {row[0]: row[1:] for row in accounts["user_id", "at_stake", "currency"].rows()}
    return dict(found.select("user_id", pl.col("reasons").list.first()).rows()), at_stake


def test_a_mules_reason_has_the_amount_the_share_and_the_senders():
    paid = [(f"f{n}", "mule", 10 + n, 1000 * (n + 1)) for n in range(5)]
    found, at_stake = money([*paid, ("ann", "mule", 20, 5000.5), ("f0", "other", 3, 500)])
    assert found == {
        "mule": "Received 15,000 from 5 known frauds (f4, f3, f2, f1 and 1 more), which is 74% of "
        "the money that it has received. The last of it came on 15 January 2024.",
        "other": "Received 500 from 1 known fraud (f0), which is all the money that it has "
        "received. The last of it came on 4 January 2024.",
    }
    assert at_stake["mule"] == (15_000, None)


@pytest.mark.parametrize(
    ("paid", "is_mule"),
    [
        ([("f0", "x", 1, 5)], False),
        ([("f0", "x", 1, 499)], False),
        ([("f0", "x", 1, 600), *[("a", "b", 1, 2000)] * 9], False),
        ([(f"f{n}", "x", 1, 50) for n in range(3)], True),
        ([(f"f{n}", "x", 1, 5) for n in range(3)], False),
        ([("f0", "x", 1, 900), ("f1", "x", 1, 900), ("ann", "x", 1, 1801)], False),
        ([("f0", "x", 290, 900), ("ann", "x", 1, 50_000)], True),
        ([("f0", "x", 1, 900), ("f0", "x", 2, -900)], False),
        ([("x", "f0", 1, 2000), ("f0", "x", 2, 900)], False),
        ([("f0", "x", 1, 300), ("f0", "x", 1, 300, "EUR"), *[("a", "b", 1, 50, "EUR")] * 3], False),
        ([("f0", "x", 1, 900, "EUR"), ("a", "x", 1, 9000), *[("a", "b", 1, 50, "EUR")] * 3], False),
    ],
    ids=[
        *(
            "a trifle",
            "under ten payments",
            "a common size",
            "several senders",
            "trifles from several",
            "a merchant",
        ),
        *("only lately", "refunded", "a victim", "two currencies", "a merchant's rare currency"),
    ],
)
def test_what_counts_as_much_money_from_fraud(paid, is_mule):
    assert ("x" in money(paid)[0]) == is_mule


def test_a_failed_transfer_moves_no_money():
    paid = transfers(("f0", "x", 290, 900), ("f0", "y", 290, 900), ("ann", "y", 290, 9000))
    found, at_stake = money(paid.with_columns(status=pl.Series(["failed", "succeeded", "failed"])))
    assert (list(found), at_stake["x"], at_stake["ann"]) == (["y"], (0, None), (0, None))


def test_a_fraudulent_transfer_counts_and_its_payer_is_not_called_fraud():
    paid = [("victim", "x", 1, 600), ("victim", "x", 2, 400), ("f0", "y", 1, 600)]
    found, _ = money(paid, disputed=[0, 2])
    assert found["x"].startswith("Received 600 in fraudulent transfers from victim, which is 60%")
    assert found["y"].startswith("Received 600 from 1 known fraud (f0)")


def test_what_an_account_sent_before_it_was_taken_over_is_not_frauds_money():
    known = labels(owner=("fraud", 200)).with_columns(fraud_type=pl.lit("takeover"))
    paid = [("owner", "landlord", 100, 900), ("owner", "mule", 195, 900)]
    assert list(money(paid, known=known)[0]) == ["mule"]


def test_at_stake_is_the_last_30_days_money_in_the_currency_that_is_worth_most():
    paid = [("a", "b", 270, 900), ("a", "b", 271, 70), ("b", "c", 299, 30), ("old", "c", 1, 5)]
    yen = [("a", "d", 290, 2000, "JPY"), *[("e", "f", 290, 5000, "JPY")] * 3]
    _, at_stake = money(paid + yen)
    assert [at_stake[name] for name in ("a", "b", "d", "old")] == [
        *((70, None), (100, None), (2000, "JPY"), (0, None))
    ]
