"""Why a transfer stands out. A reason states a fact that holds, and that raised the risk."""

import math
from collections import defaultdict
from collections.abc import Callable, Mapping
from typing import Any

from tipoff.clock import DAY, MINUTE, SECOND
from tipoff.detectors.facts import (
    MAX_REASONS,
    NO_SINGLE_FACT,
    NO_SINGLE_FACT_CODE,
    Fact,
    is_telling,
    strongest,
)
from tipoff.detectors.transfers.features import AS_CODE
from tipoff.detectors.transfers.fields import PAYEE, PAYER, Field, Fields, plain_name
from tipoff.detectors.transfers.graph import OF_THE_PAIR
from tipoff.inputs.tables import ATTRIBUTE
from tipoff.settings.rules import FRAUD_ACCOUNT, FRAUD_ENTITY
from tipoff.words import count, duration, entity_noun, plural, printable

UNSAID = ("worth", "roundness", "hour", *OF_THE_PAIR)
"""Their values alone would tell an investigator nothing."""
TIMES_USUAL = 3
RARE = 0.05
"""A share of payments below this is rare, and a share of fraud above it is high."""
WEIGHTY = 0.5
"""The log-odds from which a value is named although nothing says what is usual."""
CODES = {
    "listed": "The account, or something on the payment, is on the allow list or the block list.",
    "matches_rule": "The payment meets one of your rules.",
    "payer_is_fraud": "The paying account is labeled fraud.",
    "shared_with_fraud": "Known fraud used its card or device, and few others did.",
    "payment_amount": "The amount is far from the usual one: the geometric mean over 90 days.",
    "payment_velocity": "There were many payments just before it.",
    "failed_attempts": "There were failed attempts just before it.",
    "new_to_account": "The payee, the card, the country or the like is new to the account.",
    "many_new_values": "The account has just begun to use several cards, payees or the like.",
    "new_users": "The payee, merchant, card or device is new, or has just gained several users.",
    "reported_payments": "Earlier payments of its account, merchant or card were fraud.",
    "fraud_near_payment": "Known fraud is tied to one of its ends, or used the same entity.",
    "passes_money_on": "One of its ends passes on the money that it gets.",
    "new_account_pays": "One of its ends is a new account.",
    "payment_detail": "Another value of the payment is rare for the account, or weighs heavily.",
    **NO_SINGLE_FACT_CODE,
}
OF_RULES = {
    FRAUD_ACCOUNT: Fact("payer_is_fraud", "The paying account is labeled fraud."),
    FRAUD_ENTITY: Fact(
        "shared_with_fraud", "Known fraud used its card or device, and few others did."
    ),
}

Values = Mapping[str, Any]


class _Of:
    """One field's measures on one transfer. A missing one reads as 0."""

    def __init__(self, field: Field, row: Values) -> None:
        self.name, self.row = field.name, row
        self.is_payer = field.name == PAYER
        self.noun = {PAYER: "account", "same_amount": "amount"}.get(field.name) or entity_noun(
            field.name
        )
        self.used = "paid" if field.name == PAYEE else "used"
        self.is_personal = self.is_payer or field.is_card_or_device
        self.value = row.get(field.column + AS_CODE, row.get(field.column))
        """That of a category. The row does not have the names of payees and entities."""
        self.quoted = "" if self.value is None else f" ({_shown(self.value)})"
        self.the = "The account" if self.is_payer else f"This {self.noun}{self.quoted}"
        self.has_past = row.get(f"{PAYER}_count_30d") is not None
        """False in the data's first week, when everything looks new."""

    def get(self, measure: str) -> float | None:
        return self.row.get(f"{self.name}_{measure}")

    def __getitem__(self, measure: str) -> float:
        return float(self.get(measure) or 0)


def rule_fact(name: str) -> Fact:
    return OF_RULES.get(name) or Fact("matches_rule", f"It meets the rule {name}.")


def model_facts(row: Values, weights: Mapping[str, float], fields: Fields) -> list[Fact]:
    """`row` has the features, and `weights` the log-odds of those that raise the risk."""
    by_name = {field.name: field for field in fields.all}
    by_column = {field.column: field for field in fields.categories}
    topics: dict[tuple[Field, Wording], float] = defaultdict(float)
    weighted = []
    for column, weight in weights.items():
        own = column.removesuffix(AS_CODE)
        if topic := _topic(column, by_name):
            topics[topic] += weight
        elif own in by_column:
            topics[by_column[own], _category] += weight
        elif column not in UNSAID and row.get(column) is not None and weight >= WEIGHTY:
            weighted.append((weight / 2, _detail(own, row[column])))
    topics[by_name[PAYER], _amount] += weights.get("worth", 0)
    for (field, wording), weight in topics.items():
        if fact := wording(_Of(field, row)):
            weighted.append((weight, fact))
    return strongest(weighted, MAX_REASONS)


def amount_fact(amount: float | None, currency: str | None) -> Fact:
    """For a transfer that is reviewed for what is at stake alone."""
    if not amount:
        return NO_SINGLE_FACT
    shown = " ".join(filter(None, [f"{amount:,.2f}", currency and printable(currency)]))
    return Fact(NO_SINGLE_FACT.code, f"No single fact stands out, but {shown} is at stake.")


def _amount(of: _Of) -> Fact | None:
    ratio, whose = of["amount_ratio"], "the account's" if of.is_payer else f"this {of.noun}'s"
    if ratio >= TIMES_USUAL:
        said = f"The amount is about {ratio:,.0f} times {whose} usual payment."
    elif 0 < ratio <= 0.1:
        said = f"The amount is under a tenth of {whose} usual payment."
    else:
        return None
    return Fact("payment_amount", said)


def _velocity(of: _Of) -> Fact | None:
    verb, is_faster = "made" if of.is_payer else "had", of["pace"] >= TIMES_USUAL
    if not is_faster and not of.is_personal:  # a busy merchant is always busy
        return None
    if of["count_1h"] >= 3:
        said = f"{of.the} {verb} {_count(of['count_1h'], 'payment')} in the hour before."
    elif of["count_1d"] >= 5 and is_faster:
        said = f"{of.the} {verb} {_count(of['count_1d'], 'payment')} in the 24 hours before."
    elif 0 < of["days_since_last"] < 2 * MINUTE / DAY:
        said = f"{of.the} {verb} another payment {_span(of['days_since_last'])} before."
    else:
        return None
    return Fact("payment_velocity", said)


def _failures(of: _Of) -> Fact | None:
    if not of["failed_1d"] or not (of.is_personal or of["failed_1d"] >= of["count_1d"] / 2):
        return None
    failed = _count(of["failed_1d"], "failed attempt")
    return Fact("failed_attempts", f"{of.the} had {failed} in the 24 hours before.")


def _novelty(of: _Of) -> Fact | None:
    if of.noun == "amount":
        repeats = _count(of["own_count_1d"], "other payment")
        said = f"The account made {repeats} of the same amount in the 24 hours before."
        return Fact("payment_velocity", said) if of["own_count_1d"] >= 2 else None
    if not of.has_past:
        return None
    if of.get("users") == 0:
        return _newcomers(of)
    if of["is_new"] and of.get("own_share") is not None:  # on its first payment, all is new
        return Fact("new_to_account", f"{of.the} is new to the account.")
    if 0 < of["own_days_known"] < 1 and of.value is None:
        since = _span(of["own_days_known"])
        return Fact("new_to_account", f"The account first {of.used} this {of.noun} {since} before.")
    return None


def _category(of: _Of) -> Fact | None:
    """The value itself raises the risk. That is a fact only beside what is usual."""
    if 0 < of["own_share"] <= RARE:
        share = f"only {of['own_share']:.0%}" if of["own_share"] >= 0.01 else "under 1%"
        said = f"{of.the} was on {share} of the account's payments in the 90 days before."
        return Fact("payment_detail", said)
    return _novelty(of) or _reports(of)


def _additions(of: _Of) -> Fact | None:
    if of["added_1d"] < 3 or of.noun == "amount" or not of.has_past:
        return None
    added = f"{of['added_1d']:,.0f} new {plural(of.noun)}"
    return Fact("many_new_values", f"The account {of.used} {added} in the 24 hours before.")


def _newcomers(of: _Of) -> Fact | None:
    if of.is_payer or not of.has_past:
        return None
    if of["new_users_1d"] >= 3 and (of.is_personal or of["pace"] >= TIMES_USUAL):
        users = _count(of["new_users_1d"], "account")
        return Fact("new_users", f"{users} first {of.used} this {of.noun} in the 24 hours before.")
    if of.get("users") == 0:
        return Fact("new_users", f"No account had {of.used} this {of.noun} before.")
    return None


def _reports(of: _Of) -> Fact | None:
    rate = max(of[f"fraud_rate_{window}"] for window in ("1d", "7d", "30d", "90d"))
    if rate < RARE and not of.is_personal:
        return None
    whose = "of the account" if of.is_payer else f"with this {of.noun}{of.quoted}"
    if of["frauds_30d"]:
        payments = _count(of["frauds_30d"], "payment")
        said = f"Fraud was reported on {payments} {whose} in the 30 days before."
    elif of["days_since_fraud"]:
        said = f"A payment {whose} {_span(of['days_since_fraud'])} before was fraud."
    elif of["fraud_rate_90d"] >= RARE:
        share = f"About {of['fraud_rate_90d']:.0%} of the payments {whose}"
        said = f"{share} were reported as fraud in the 90 days before."
    else:
        return None
    return Fact("reported_payments", said)


def _near_fraud(of: _Of) -> Fact | None:
    if of["is_fraud"]:
        said = f"{of.the} is labeled fraud."
    elif of["fraud_users"] and is_telling(of["fraud_user_share"] * of["users"], of["users"]):
        said = f"At least {_count(of['fraud_users'], 'banned account')} {of.used} this {of.noun}."
    elif of["fraud_tie_share"] >= RARE:
        said = f"{of.the} deals with at least one account known to be fraud."
    else:
        return None
    return Fact("fraud_near_payment", said)


def _passing_on(of: _Of) -> Fact | None:
    """As a multiple of the amount, since sums of several currencies are in none of them."""
    times = (of["received_1d"] or of["sent_1d"]) / (of.row.get("worth") or math.inf)
    if times < 0.5:
        return None
    who = "The account received" if of.is_payer else "The payee itself paid out"
    much = f"{times:.0%} of" if times < 2 else f"{times:,.0f} times"
    return Fact("passes_money_on", f"{who} {much} this amount in the 24 hours before.")


def _age(of: _Of) -> Fact | None:
    if not 0 < of["age_days"] < 7 or not of.has_past:
        return None
    return Fact("new_account_pays", f"{of.the} was only {_span(of['age_days'])} old.")


Wording = Callable[[_Of], Fact | None]
WORDINGS: dict[Wording, tuple[str, ...]] = {
    _amount: ("usual_amount", "amount_ratio", "amount_deviation", "recent_amount_ratio"),
    _failures: ("failed_",),
    _velocity: ("count_", "amount_", "pace", "days_since_last"),
    _reports: ("frauds_", "fraud_rate_", "days_since_", "clean_since_fraud", "own_frauds_"),
    _novelty: ("is_new", "own_"),
    _additions: ("added_",),
    _newcomers: ("new_user", "users", "days_known"),
    _near_fraud: ("fraud_", "is_fraud"),
    _passing_on: ("sent_", "received_"),
    _age: ("age_days", "ties_", "pagerank", "clustering", "community_size"),
}
"""Each with how the names of its measures begin. The first that fits a measure counts."""


def _topic(column: str, fields: Mapping[str, Field]) -> tuple[Field, Wording] | None:
    for name in sorted(fields, key=len, reverse=True):
        if column.startswith(f"{name}_"):
            for wording, beginnings in WORDINGS.items():
                if column.startswith(beginnings, len(name) + 1):
                    return fields[name], wording
    return None


def _detail(column: str, value: Any) -> Fact:
    name = printable(plain_name(column) if column.startswith(ATTRIBUTE) else column)
    return Fact("payment_detail", f"Its {name.replace('_', ' ')} is {_shown(value)}.")


def _shown(value: Any) -> str:
    return f'"{printable(value)}"' if isinstance(value, str) else f"{value:.7g}"


def _count(number: float, noun: str) -> str:
    return count(round(number), noun)


def _span(days: float) -> str:
    return duration(days * DAY / SECOND)
