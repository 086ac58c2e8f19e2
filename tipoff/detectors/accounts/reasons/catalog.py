"""The facts that a reason may state, each with its stable code.

Any other feature, such as a score, an embedding or a mean on a log scale, cannot be checked against
the rows, and shows only in the full breakdown. The facts on known fraud are in `near_fraud`.
"""

from dataclasses import dataclass
from fnmatch import fnmatchcase
from functools import cache
from typing import Any

from tipoff.detectors.accounts.families.money import ROUND
from tipoff.detectors.facts import NO_SINGLE_FACT_CODE

CODES = {
    "tied_to_fraud": "It has a contact or a payment with accounts that are known to be fraud.",
    "fraud_two_steps_away": "An account that it deals with deals largely with known fraud.",
    "entity_used_by_fraud": "It uses a card, device or other entity that known fraud used.",
    "shared_entity": "It shares a card, device or other entity with unusually many accounts.",
    "many_entities": "It has, or has just added, unusually many cards, devices or other entities.",
    "entity_reuse": "It returns to the same entities unusually often.",
    "busy_entities": "Unusually many accounts used the same entities at about the same time.",
    "many_requests": "It sent unusually many contact requests.",
    "unanswered_requests": "Unusually few of its contact requests were accepted.",
    "many_incoming_requests": "It received unusually many contact requests.",
    "ignores_requests": "It accepted unusually few of the requests that it received.",
    "deleted_by_others": "Unusually many users deleted it from their contacts.",
    "many_contacts": "It has unusually many contacts.",
    "few_contacts": "It has unusually few contacts.",
    "contacts_are_strangers": "Unusually few of its neighbors know each other.",
    "tight_circle": "Unusually many of its neighbors know each other.",
    "unusual_neighbors": "Its neighbors were unusually new, or all have odd profiles.",
    "much_activity": "It had unusually many events of some kind.",
    "little_activity": "It had unusually few events of some kind.",
    "activity_surge": "It is far more active than it used to be.",
    "activity_mix": "One kind of event makes up an unusual share of what it does.",
    "fast_pace": "Its events follow each other unusually fast.",
    "short_burst": "All its events of some kind lie within an unusually short time.",
    "quick_start": "It began unusually soon after it was created.",
    "high_volume": "It moved unusually much money.",
    "large_payments": "Its payments are unusually large.",
    "small_payments": "Its payments are unusually small.",
    "above_own_past": "A payment was far larger than its earlier ones.",
    "round_amounts": "Unusually many of its amounts are round.",
    "repeated_amounts": "Unusually many of its amounts repeat.",
    "fan_out": "It paid unusually many accounts.",
    "fan_in": "Unusually many accounts paid it.",
    "pass_through": "It sends money on soon after receiving it.",
    "payment_cycle": "Money that it sent came back to it through two other accounts.",
    "unusual_profile": "A value in its profile is rare among normal accounts.",
    "custom_feature": "One of the features that the settings declare is unusually high or low.",
    **NO_SINGLE_FACT_CODE,
}

HIGH, LOW = 1, -1


@dataclass(frozen=True)
class Quotable:
    code: str
    columns: str
    """A pattern, as for file names."""
    side: int
    least: float = 0
    """A high value below this is not worth a sentence, however rare."""
    sentence: str = ""
    """In the place of the feature's own. It may also use `stating.FIELDS`."""
    needs: tuple[str, int] | None = None
    """A column that must reach a number, as a share needs cases. {} is the last argument."""
    events: str = ""
    """The timing family's events that give it its dates, if not its last argument."""


def _high(code: str, columns: str, least: float = 0, sentence: str = "", **more: Any) -> Quotable:
    return Quotable(code, columns, HIGH, least, sentence, **more)


def _low(code: str, columns: str, sentence: str = "", **more: Any) -> Quotable:
    return Quotable(code, columns, LOW, 0, sentence, **more)


SOME_EVENTS, SOME_PAYMENTS = ("timing.events:{}", 5), ("money.count:{}", 5)
NEIGHBORS = {
    "out": "the {latest} accounts that it {added}",
    "in": "the {latest} accounts that {added} it",
}
PAIRS = "{value} of the pairs of its contacts were tied to each other{measured}"
MEDIAN = "The median of its {latest} {payments} is {value}"
OF_INSTANTS = ("timing.peak_hour:all", "timing.gap:all", "timing.span:all")
"""These count the events of one instant as one, so their numbers are not those of the rows."""
OF_ONE_GIST = (
    ("many_requests", "unanswered_requests", "many_contacts", "many_incoming_requests"),
    ("fast_pace", "short_burst"),
    ("much_activity", "activity_surge"),
)


def _of_neighbors(way: str) -> list[Quotable]:
    who = NEIGHBORS[way]
    code, needs = "unusual_neighbors", (f"neighbors.number:{way}", 3)
    new = f"{{part_of_latest}} of {who} had first been seen less than a day before"
    lowest, highest = (f"neighbors.summary:{way}:{each}:profile_*" for each in ("min", "max"))
    return [
        _high(code, f"neighbors.newcomers:{way}", 0.5, new, needs=needs),
        _high(code, lowest, 0, f"Among {who}, even the lowest {{trait}} is {{value}}", needs=needs),
        _low(code, highest, f"Among {who}, even the highest {{trait}} is {{value}}", needs=needs),
    ]


QUOTABLE = (
    _high("shared_entity", "entities.most_shared:*", 2),
    _high("many_entities", "entities.added:*", 3),
    _high("many_entities", "entities.peak_day:*", 3, "{gained} {value} new {kinds} on {date}"),
    _high("entity_reuse", "entities.reuse:*", 3),
    _high(
        "busy_entities",
        "entities.alongside:*",
        3,
        "On {date}, it used a {kind} that {value} other accounts had used in the hour before",
    ),
    _high("busy_entities", "entities.most_popular:*", 5),
    _high(
        "many_requests", "recent.count:*:adds_by_user", 5, "Sent {value} contact requests {window}"
    ),
    _high(
        "many_requests",
        "local.began",
        5,
        "Sent {value} contact requests{dates}",
        events="adds_by_user",
    ),
    _low(
        "unanswered_requests",
        "local.accept_rate",
        "Sent {number} contact requests and had {part} accepted",
        needs=("local.began", 5),
    ),
    _high(
        "unanswered_requests",
        "recent.count:*:adds_unanswered",
        5,
        "{value} of the contact requests that it sent {window} are unanswered",
    ),
    _high(
        "many_incoming_requests",
        "recent.count:*:adds_of_user",
        5,
        "Received {value} contact requests {window}",
    ),
    _high(
        "many_incoming_requests",
        "local.received",
        5,
        "Received {value} contact requests{dates}",
        events="adds_of_user",
    ),
    _low(
        "ignores_requests",
        "local.answer_rate",
        "Received {number} contact requests and accepted {part}",
        needs=("local.received", 5),
    ),
    _high(
        "deleted_by_others",
        "recent.count:*:deletes_of_user",
        3,
        "{value} users deleted it from their contacts {window}",
    ),
    _high(
        "deleted_by_others",
        "local.total:deletes_of_user",
        3,
        "{value} users deleted it from their contacts{period}",
    ),
    _high("many_contacts", "local.*degree", 5),
    _low("few_contacts", "local.degree"),
    _low("contacts_are_strangers", "global.clustering", PAIRS, needs=("local.degree", 5)),
    _high("tight_circle", "global.clustering", 0.3, PAIRS, needs=("local.degree", 4)),
    *_of_neighbors("out"),
    *_of_neighbors("in"),
    _high(
        "activity_surge",
        "recent.surge:*",
        4,
        "Its {number} {events} {last_week} are about {value} times its earlier weekly rate",
        needs=("recent.count:7d:{}", 8),
    ),
    _high("much_activity", "recent.count:*", 5),
    _high("much_activity", "timing.peak_hour:*", 5, "Had {value} {events} in one hour on {date}"),
    _high("much_activity", "usage.total:*", 5),
    _low("little_activity", "usage.total:*"),
    _high(
        "activity_mix",
        "mix.share:*",
        0.2,
        "Its {number} {activity} make up {value} of its events",
        needs=SOME_EVENTS,
    ),
    _low("activity_mix", "mix.share:*", needs=("timing.events:all", 10)),
    _low(
        "fast_pace",
        "timing.gap:*",
        "The median gap between its {latest} {events} is {value}",
        needs=SOME_EVENTS,
    ),
    _low(
        "short_burst",
        "timing.span:*",
        "All its {number} {events} came within {within}{dates}",
        needs=SOME_EVENTS,
    ),
    _low(
        "quick_start",
        "timing.first:*",
        "The first of its {events} came {value} after its creation",
        needs=("timing.events:{}", 2),
    ),
    _high("pass_through", "money.passed_on", 0.5, needs=("money.count:receive", 2)),
    _high("payment_cycle", "money.recent_cycles", 2),
    _high("fan_out", "money.parties:all:send", 5, "Paid {value} different accounts{dates}"),
    _high("fan_out", "money.parties:*:send", 4, "Paid {value} different accounts {window}"),
    _high(
        "fan_in", "money.parties:all:receive", 5, "Was paid by {value} different accounts{dates}"
    ),
    _high(
        "fan_in", "money.parties:*:receive", 4, "Was paid by {value} different accounts {window}"
    ),
    _high(
        "high_volume",
        "money.sum:all:*",
        0,
        "Its {number} {payments}{dates} add up to {value}",
        needs=("money.count:{}", 2),
    ),
    _high("high_volume", "money.sum:*"),
    _high(
        "large_payments",
        "money.largest:all:*",
        0,
        "The largest of its {payments}{on_date} was {value}",
    ),
    _high("large_payments", "money.largest:*"),
    _high("large_payments", "money.typical:*", 0, MEDIAN, needs=("money.count:{}", 3)),
    _low("small_payments", "money.typical:*", MEDIAN, needs=SOME_PAYMENTS),
    _high(
        "above_own_past",
        "money.vs_past:all:*",
        3,
        "On {date}, one of its {payments} was {value} times the average of those before it",
        needs=SOME_PAYMENTS,
    ),
    _high("above_own_past", "money.vs_past:*", 3, needs=SOME_PAYMENTS),
    _high(
        "round_amounts",
        "money.round:*",
        0.6,
        f"{{part_of_latest}} of its {{latest}} {{payments}} are multiples of {ROUND}",
        needs=SOME_PAYMENTS,
    ),
    _high(
        "repeated_amounts",
        "money.repeated:*",
        0.5,
        "{part_of_latest} of its {latest} {payments} repeat an earlier amount",
        needs=SOME_PAYMENTS,
    ),
    _high("signup_unusual_name", "signup.then:digits", 6, "Its name has {value} digits"),
    _high(
        "signup_unusual_name", "signup.then:handle_length", 0, "Its handle has {value} characters"
    ),
    _high("custom_feature", "custom.*"),
    _low("custom_feature", "custom.*"),
    _high("unusual_profile", "profile.number:*"),
    _low("unusual_profile", "profile.number:*"),
    _high("unusual_profile", "profile.gaps", 2),
)
"""The plainest first. A column speaks by the first that fits it on each side."""


@cache
def quotable(column: str) -> tuple[Quotable, ...]:
    if column in OF_INSTANTS:
        return ()
    fitting = [each for each in QUOTABLE if fnmatchcase(column, each.columns)]
    return tuple({each.side: each for each in reversed(fitting)}.values())


def gist(code: str) -> str:
    """The same for codes whose facts would say much the same."""
    return next((codes[0] for codes in OF_ONE_GIST if code in codes), code)


def topic(column: str) -> str:
    """Related features share their weight, so a topic's is the sum of theirs."""
    family = column.partition(".")[0]
    if family == "profile":
        return column
    if family == "local" or ":adds_" in column or ":deletes_" in column:
        return "requests"
    if family in ("usage", "recent", "timing", "mix"):
        return "activity"
    if family in ("global", "neighbors", "community", "embedding", "position", "gnn"):
        return "surroundings"
    return family
