import pytest

from tests.detectors.wording import faults


@pytest.mark.parametrize(
    "sentence",
    [
        "The score for how scripted its sign-up looks is -0.0000754 (most: -3.87 to -2.01).",
        "No single sign of a script stands out; its risk comes from several weak ones.",
        "0% of the users that it added have its country (most accounts: 0% to 100%).",
        "Longest gap: events: nothing to measure.",
        "Its pattern of send activity over time is 1 times as likely in fraud.",
        "The mix of well and poorly connected users around it moves the risk.",
        "All had a handle like aaa.",
        "It has 1 actions.",
        "Typically, the users that added it have 1 incoming tie each.",
        "Received 4 contact requests (half of all accounts: at most 2).",
        "Its events are 112 seconds apart.",
        "At least 43 paths lead to known fraud.",
    ],
)
def test_the_check_on_reasons_catches_each_kind_of_nonsense(sentence):
    assert faults(sentence)
