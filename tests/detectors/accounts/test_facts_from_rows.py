"""What a reason says of dates, counts and names is what a person finds in the rows."""

import numpy as np
import polars as pl
import pytest

from tests.detectors.wording import assert_plain
from tests.moments import context_of_logs
from tests.planning import Store
from tests.tables import contacts, day, labels, transfers, users
from tipoff.clock import micros
from tipoff.detectors.accounts.model.inputs import Inputs
from tipoff.detectors.accounts.reasons.choosing import top_reasons
from tipoff.detectors.accounts.reasons.mentions import find_evidence
from tipoff.detectors.accounts.reasons.typical import Usual
from tipoff.detectors.accounts.reasons.wording import Wording, tie_verb
from tipoff.engine.cutoffs import CutoffRule
from tipoff.engine.matrix import Matrix
from tipoff.engine.moments import Moments
from tipoff.engine.timelines import ints

FRAUDS = [f"f{number}" for number in range(4)]
CROWD = [f"c{number}" for number in range(30)]
NOW = 60


def on(when):
    return f"{day(when).day} {day(when):%B %Y}"


def links(*rows):
    rows = [(*row[:3], day(row[3])) for row in rows]
    return pl.DataFrame(rows, ["user_id", "kind", "value", "time"], orient="row")


TABLES = {
    "users": users(ann=0, bob=0, mule=0, shop=0, **dict.fromkeys(FRAUDS, 0)),
    "labels": labels(**dict.fromkeys(FRAUDS, ("fraud", 30))),
    "links": links(
        *(("ann", "card", f"old{number}", 0) for number in range(9)),
        *(("ann", "card", f"new{number}", 20.5) for number in range(5)),
        *((user, "merchant", "busy", 5) for user in ("ann", *FRAUDS[:2], *CROWD)),
        *((user, "device", "phone", 6) for user in ("bob", "c0", *FRAUDS[:2])),
    ),
    "transfers": transfers(
        *((user, "shop", 2, 5) for user in ("bob", *FRAUDS, *CROWD)),
        *((user, "mule", 10, 50) for user in ("ann", *FRAUDS)),
        *(("ann", "c1", when, amount) for when, amount in ((12.5, 900), (14.5, 10))),
        *((f"new{number}", "bob", 40, 1) for number in range(3)),
        ("c1", "c2", NOW, 1),
    ),
}


def speaker(folder, **more):
    """Gives an account's reasons, were one column all that raised its risk."""
    context = context_of_logs(Store(folder / "logs"), **TABLES, **more)
    history, wanted = context.history, context.feature_set(CutoffRule.EXACT)
    sources = context.sources(wanted)

    def say(user_id, column, usual=None, when=NOW):
        node, time = ints(history.users.filter(user_id=user_id)["node"]), ints([micros(day(when))])
        features, start = (
            context.matrix(sources, wanted, node, time, time),
            sources.streams.accounts.start[node],
        )
        inputs = Inputs(features, node, start, time, time, time - start, node * 0)
        ranges = {column: [(0, 0, usual)]} if usual is not None else {}
        wording = Wording(Usual(ranges), tie_verb(history), now=history.now)
        evidence = find_evidence(Moments(sources, node, time, time), wanted.families)
        [chosen] = top_reasons(wording, Matrix((column,), np.ones((1, 1)), {}), inputs, evidence)
        assert_plain(sentences := [fact.sentence for fact in chosen.facts])
        return sentences

    return say


@pytest.fixture(scope="module")
def say(tmp_path_factory):
    return speaker(tmp_path_factory.mktemp("facts"))


def test_an_old_event_has_its_date_and_the_first_day_is_no_beginning(say):
    assert say("ann", "entities.peak_day:card", 2) == [
        f"Added 5 new cards on {on(20)} (most accounts: at most 2)."
    ]
    assert say("ann", "money.largest:all:send", 80) == [
        f"The largest of its outgoing payments, on {on(12)}, was 900 (most accounts: at most 80)."
    ]
    assert say("ann", "money.sum:all:send", 80) == [
        f"Its 3 outgoing payments between {on(10)} and {on(14)} add up to 960 "
        "(most accounts: at most 80)."
    ]


def test_a_window_that_ended_before_now_says_when(say):
    assert say("ann", "entities.added:1d:card", 1, when=21.25) == [
        f"Added 5 new cards in the 24 hours up to 06:00 UTC on {on(21)} "
        "(most accounts of its age: at most 1)."
    ]


def test_a_path_to_known_fraud_names_the_account_between_and_no_busy_one(say):
    [path] = say("ann", "known_fraud.share:out-in")
    assert path == "It paid mule, and all 4 other accounts that paid mule are known to be fraud."
    assert say("c5", "known_fraud.share:out-in")[0].startswith("No single fact")


def test_a_tie_to_known_fraud_says_which_way_the_money_went(say):
    assert say("mule", "known_fraud.ties") == [
        "Was paid by 4 accounts known to be fraud (of 5 that it deals with): f0, f1, f2 and 1 more."
    ]


def test_a_device_is_shared_with_banned_accounts_and_a_busy_merchant_is_not(say):
    assert say("bob", "known_fraud.on_entity:device") == [
        "Uses a device that 2 banned accounts used (of 3 other users): f0 and f1."
    ]
    assert "merchant" not in " ".join(say("ann", "known_fraud.on_entity:merchant"))


def test_new_neighbors_are_counted_and_a_few_contacts_make_no_payment_an_add(tmp_path):
    say = speaker(tmp_path, contacts=contacts(("c7", "c8", 3)))
    assert say("bob", "neighbors.newcomers:in", 0.2) == [
        "All of the 3 accounts that paid it had first been seen less than a day before "
        "(most accounts: at most 20%)."
    ]
