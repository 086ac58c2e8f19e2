"""Checks that a reason is a fact which an investigator could quote."""

import re

NONSENSE = {
    "an internal score": r"\bscores?\b|embedding|log-odds|\d\.\d{3}|\de-\d|(?<![\w-])-\d",
    "a filler": r"(?<!^No single fact )stands? out|several weak|moves the risk|poor fit",
    "a mean on a log scale": r"Typically|log.scale",
    "an ordinary fact": r"half of all accounts|^It is [\w ]+ old",
    "a span that nobody would say": r"\d\.\d+ days|\b([7-9]\d|\d{3,}) seconds(?! or more)",
    "a weekday by its number": r"day \d of the week",
    "a count of paths": r"\bpaths\b",
    "a range that holds everything": r"0% to 100%",
    "a missing value": r"\b(nan|None|null|inf)\b|nothing to measure",
    "a ratio that says nothing": r"\b1 times\b",
    "a pattern in code": r"\blike (aaa|Aa|x7k)|\bAa?9|[{}]",
    "a broken plural": r"(?<![\d,.])1 [a-z]+[^s\W]s\b|\b0 [a-z]+s\b",
}


def faults(sentence):
    own_words = re.sub(r'"[^"]*"', "", sentence)
    found = [kind for kind, pattern in NONSENSE.items() if re.search(pattern, own_words)]
    return found + ["no sentence"] * (not re.fullmatch(r"[A-Z\d].*\.", sentence))


def assert_plain(sentences):
    assert len(sentences)
    faulty = {sentence: found for sentence in sentences if (found := faults(sentence))}
    assert not faulty, faulty


def assert_quotable(rows, codes):
    """`rows` have reasons and reason_codes."""
    assert rows["reasons"].list.len().equals(rows["reason_codes"].list.len())
    assert {code for each in rows["reason_codes"] for code in each} <= set(codes)
    assert_plain({sentence for each in rows["reasons"] for sentence in each})
