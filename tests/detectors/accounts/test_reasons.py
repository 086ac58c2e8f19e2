import math

import polars as pl
import pytest

from tests.detectors.wording import assert_plain
from tipoff.detectors.accounts.families import CATALOG
from tipoff.detectors.accounts.model.inputs import Inputs
from tipoff.detectors.accounts.reasons.catalog import CODES, QUOTABLE
from tipoff.detectors.accounts.reasons.choosing import as_table, top_reasons
from tipoff.detectors.accounts.reasons.mentions import Evidence
from tipoff.detectors.accounts.reasons.typical import Usual
from tipoff.detectors.accounts.reasons.wording import Wording
from tipoff.detectors.signups import reasons as signups

REQUESTS = "recent.count:1d:adds_by_user"
UNANSWERED = "recent.count:1d:adds_unanswered"
RANGES = {
    UNANSWERED: (0, 0, 2),
    REQUESTS: (0, 1, 4),
    "local.degree": (1, 8, 20),
    "local.accept_rate": (0.6, 0.8, 1),
    "known_fraud.on_entity:card": (0, 0, 0),
    "money.largest:all:send": (5, 20, 80),
}
WORDING = Wording(Usual({name: [ends] for name, ends in RANGES.items()}, currency="EUR"))


def reasons(weights, values, evidence=None):
    weights, values = (Inputs.of(pl.DataFrame([each])) for each in (weights, values))
    return as_table(top_reasons(WORDING, weights.features, values, evidence)).row(0, named=True)


@pytest.mark.parametrize(
    ("column", "value", "sentence"),
    [
        ("local.degree", 1, "Has 1 contact in its list (most accounts: 1 to 20)."),
        ("usage.step:3:a:b {c}", 4, 'Had "a:b {c}" events on 4 days in days 31 to 60 before.'),
        ("timing.gap:chat", 1 / 288, 'Its "chat" events are usually 5 minutes apart.'),
        ("age.days", 112 / 86_400, "It is 2 minutes old."),
        ("entities.added:all:card", 5, "Has used 5 different cards."),
        ("age.days", 640, "It is 21 months old."),
        ("age.weekday", 3, "It was created on a Wednesday (UTC)."),
        ("age.hour", 14, "It was created between 14:00 and 15:00 UTC."),
        (
            "neighbors.summary:in:max:age_at_contact",
            0.00073,
            "Among the users that added it, the highest age when the tie was made is 1 minute.",
        ),
        ("entities.added:1d:address", 1, "Used 1 new address in the last day."),
        ("known_fraud.on_entity:ip", 2, "Uses an IP address that 2 banned accounts used."),
        ("profile.category:country", None, "Its profile gives no country."),
        (
            "usage.ratio:chat",
            math.log(12),
            'Its pattern of "chat" events over time is '
            "12 times as likely in fraud as in normal accounts.",
        ),
    ],
)
def test_a_line_of_the_breakdown_is_a_sentence(column, value, sentence):
    assert WORDING.sentence(column, {column: value}) == sentence


def test_a_topic_speaks_by_its_plainest_unusual_fact_and_no_filler_follows():
    weights = {"local.ratio:adds_by_user": 2.0, "local.degree": 0.5, "embedding.axis:3": 1.5}
    weights[UNANSWERED] = 1.0
    values = weights | {"local.degree": 9, REQUESTS: 214, UNANSWERED: 205}
    found = reasons(weights, values)
    assert found["reasons"] == [
        "Sent 214 contact requests in the last day (most accounts: at most 4), "
        "and 4% were accepted."
    ]
    assert found["reason_codes"] == ["many_requests"]


def test_a_topic_that_lowers_the_risk_is_no_reason_however_unusual():
    weights = {REQUESTS: -1.0, "money.largest:all:send": 0.4}
    values = {REQUESTS: 214, "money.largest:all:send": 950, "money.currency": "EUR"}
    assert reasons(weights, values)["reason_codes"] == ["large_payments"]
    assert reasons(weights, values | {"money.currency": "JPY"})["reason_codes"] == [
        "no_single_fact"
    ]


def test_known_fraud_is_named_even_if_it_weighs_little():
    card = "known_fraud.on_entity:card"
    evidence = [{card: Evidence(4, ["u17", "u204", "u991"], ("card", "c1"))}]
    values = {card: 3, "local.accept_rate": 0.0, "local.began": 12}
    found = reasons({card: 0.01, "local.accept_rate": 3.0}, values, evidence)
    assert found["reasons"] == [
        "Sent 12 contact requests and had none accepted (most accounts: at least 60%).",
        "Uses a card that 4 banned accounts used: u17, u204, u991 and 1 more.",
    ]
    assert [each["value"] for each in found["mentions"]] == ["c1", "u17", "u204", "u991"]
    assert_plain(found["reasons"])


def test_an_ordinary_fact_is_no_reason():
    values = {REQUESTS: 5, "local.degree": 25, "age.days": 112 / 86_400}
    found = reasons(dict.fromkeys(values, 1.0), values)
    assert found["reasons"] == ["No single fact stands out among those that raise its risk."]


def test_a_value_that_a_twentieth_of_normal_accounts_reach_is_no_reason():
    degrees = pl.DataFrame({"local.degree": [2.0] * 95 + [40.0] * 5, "age": 0})
    wording = Wording(Usual.of(degrees))
    inputs = Inputs.of(pl.DataFrame({"local.degree": [39.0, 41.0]}))
    found = as_table(top_reasons(wording, inputs.features, inputs))
    assert found["reason_codes"].to_list() == [["no_single_fact"], ["many_contacts"]]


def test_every_fact_has_a_listed_code():
    assert {fact.code for fact in QUOTABLE} <= CODES.keys() | signups.CODES.keys()


@pytest.mark.parametrize("family", CATALOG.values(), ids=CATALOG)
def test_every_declared_feature_can_be_put_into_words(family):
    for name, feature in family.features.items():
        column = family.column(
            name, *("out" if each == "who" else "1" for each in feature.arguments)
        )
        assert "{" not in WORDING.title(column) + WORDING.sentence(column, {column: 1.0})


def test_a_window_that_ends_at_the_last_event_says_so():
    sentence = Wording(until_last_event=True).sentence(
        "recent.count:7d:chat", {"recent.count:7d:chat": 3}
    )
    assert sentence == 'Had 3 "chat" events in the week up to its last event.'
