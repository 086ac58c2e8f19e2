import pytest

from tests.detectors.wording import assert_plain
from tipoff.detectors.transfers.fields import fields_of
from tipoff.detectors.transfers.reasons import amount_fact, model_facts
from tipoff.inputs.tables import ATTRIBUTE, ENTITY

MODE = f"{ATTRIBUTE}entry_mode"
FIELDS = fields_of((f"{ENTITY}card", f"{ENTITY}merchant", MODE), (MODE,))
ESTABLISHED = {"payer_count_30d": 20, "worth": 100, MODE: "keyed"}


def said(values):
    facts = model_facts(ESTABLISHED | values, {next(iter(values)): 1.0}, FIELDS)
    return [fact.sentence for fact in facts]


@pytest.mark.parametrize(
    ("values", "sentence"),
    [
        (
            {MODE: "keyed", "entry_mode_own_share": 0.02},
            'This entry mode ("keyed") was on only 2% of the account\'s payments in the 90 days '
            "before.",
        ),
        (
            {"entry_mode_is_new": 1, "entry_mode_own_share": 0},
            'This entry mode ("keyed") is new to the account.',
        ),
        (
            {"card_fraud_users": 2, "card_users": 3, "card_fraud_user_share": 2 / 3},
            "At least 2 banned accounts used this card.",
        ),
        ({"payee_is_new": 1, "payee_users": 0}, "No account had paid this payee before."),
        (
            {"payer_received_1d": 110},
            "The account received 110% of this amount in the 24 hours before.",
        ),
    ],
)
def test_a_fact_that_stands_out(values, sentence):
    assert said(values) == [sentence]
    assert_plain([sentence])


@pytest.mark.parametrize(
    "values",
    [
        {"hour": 10.15},
        {MODE: "chip", "entry_mode_own_share": 0.6},
        {"entry_mode_fraud_rate_90d": 0.007},
        {"merchant_fraud_users": 2, "merchant_users": 11, "merchant_fraud_user_share": 0.001},
        {"merchant_frauds_30d": 2, "merchant_fraud_rate_30d": 0.001},
        {"merchant_count_1h": 40, "merchant_pace": 1},
        {"payee_is_new": 1, "payee_users": 0, "payer_count_30d": None},  # the data's first week
    ],
)
def test_an_ordinary_fact_is_no_reason(values):
    assert said(values) == []


def test_without_a_fact_it_says_so_and_gives_the_stake():
    fact = amount_fact(1250, "GBP")
    assert fact[:2] == (
        "no_single_fact",
        "No single fact stands out, but 1,250.00 GBP is at stake.",
    )
