"""Reasons for a sign-up, and what the members of a cluster have in common."""

import re
from collections.abc import Iterator, Mapping
from datetime import datetime
from typing import Any

import polars as pl

from tipoff.detectors.facts import MAX_REASONS, NO_SINGLE_FACT_CODE, Fact, strongest
from tipoff.detectors.signups.features.keys import KEYS, PACED, SHOWN, Key
from tipoff.detectors.signups.features.velocity import RHYTHM_GAPS
from tipoff.words import count, date, duration, printable, time_span

CODES = {
    "signup_surge": "Far more accounts than usual signed up at about the same time.",
    "signup_same_ip": "Unusually many nearby sign-ups came from its IP address.",
    "signup_same_network": "Unusually many nearby sign-ups came from its /24 or /64 network.",
    "signup_same_mailbox": "Nearby sign-ups used other spellings of its mailbox.",
    "signup_same_domain": "Unusually many nearby sign-ups used its e-mail domain.",
    "signup_same_password": "Unusually many nearby sign-ups had its password commonality.",
    "signup_numbered_names": "Nearby sign-ups had its name, apart from digits and punctuation.",
    "signup_similar_names": "Unusually many nearby sign-ups had a part of its name.",
    "signup_name_pattern": "Unusually many nearby sign-ups had names built like its own.",
    "signup_random_names": "It and unusually many nearby sign-ups had random-looking names.",
    "signup_disposable_email": "Its e-mail address is at a disposable domain.",
    "signup_email_alias": "It and unusually many nearby sign-ups used e-mail aliases.",
    "signup_regular_timing": "It and the similar sign-ups before it came at even intervals.",
    "signup_unusual_name": "Its handle or e-mail address has an unusual length or many digits.",
    **NO_SINGLE_FACT_CODE,
}
OTHERS = {
    "mailbox": ("signup_same_mailbox", "with aliases of the same mailbox"),
    "ip": ("signup_same_ip", "from the same IP address"),
    "network": ("signup_same_network", "from the same network"),
    "prefix_stem": (
        "signup_numbered_names",
        "with the same e-mail name apart from digits and punctuation",
    ),
    "handle_stem": (
        "signup_numbered_names",
        "with the same handle apart from digits and punctuation",
    ),
    "opening": ("signup_similar_names", "whose names begin with the same four letters"),
    "ending": ("signup_similar_names", "whose names end with the same four letters"),
    "first_piece": ("signup_similar_names", "whose names share four letters in a row with its own"),
    "last_piece": ("signup_similar_names", "whose names share four letters in a row with its own"),
    "throwaway": ("signup_disposable_email", "that also used disposable e-mail"),
    "domain": ("signup_same_domain", "with an address at {domain}"),
    "alias": ("signup_email_alias", "that also had a plus tag or many dots in their address"),
    "template": ("signup_name_pattern", "whose handle and address follow the same pattern"),
    "pattern": ("signup_same_domain", "with an address at {domain} made of {prefix_shape}"),
    "prefix_shape": ("signup_name_pattern", "whose e-mail names also consist of {prefix_shape}"),
    "handle_shape": ("signup_name_pattern", "whose handles also consist of {handle_shape}"),
    "form": ("signup_name_pattern", "whose names have the same length and pattern"),
    "gibberish": ("signup_random_names", "that also had random-looking names"),
    "password": ("signup_same_password", "whose passwords had exactly the same commonality"),
}
"""For each key, its code and the words that complete "38 others ..."."""
IN_A_RUN = {
    "everyone": "",
    "network": " from one network",
    "domain": " with an address at {domain}",
    "prefix_shape": " with e-mail names of one pattern",
    "handle_shape": " with handles of one pattern",
    "template": " with names of one pattern",
}
OWN_ATTRIBUTES = {
    "handle_length": ("Its handle has {}", "character"),
    "prefix_length": ("Its e-mail address has {} before the @", "character"),
    "digits": ("Its name has {}", "digit"),
}
SHAPE_WORDS = {
    "Aa": "a capitalized word",
    "a": "lowercase letters",
    "A": "capitals",
    "x": "non-ASCII characters",
    ".": "a dot",
    "_": "an underscore",
    "-": "a hyphen",
    "+": "a plus sign",
    " ": "a space",
}
NOTABLE = 0.8
"""The lift from which something is worth a sentence."""
TIMES_EXPECTED = 2.5
MIN_OTHERS = 2
"""Or one more, for a value that many unrelated people may have."""
REGULAR = 0.6
SPANS = ("5 minutes", "an hour", "a day", "a week")
EVIDENCE = (
    *SHOWN,
    *("disposable", "rhythm", "rhythm_seconds", "rhythm_among"),
    *(
        name + part
        for name in ("surge", *(f"shared_{key.name}" for key in KEYS))
        for part in ("", "_window", "_seen", "_expected")
    ),
)
"""The columns of `Signups.table` that `reasons` reads."""

Row = Mapping[str, Any]
Weighted = Iterator[tuple[float, Fact]]


def reasons(
    row: Row, own: Mapping[str, tuple[float, float]] | None = None, created: datetime | None = None
) -> list[Fact]:
    """What is unusual about a sign-up, strongest first. It is empty if nothing is.

    `own` has the usual range of each of its `OWN_ATTRIBUTES` that raised its risk. `created`
    gives the reasons their date, where they are not about a sign-up that has just happened.
    """
    opening = f"Signed up on {date(created)}," if created else "Signed up"
    found = [*_shared_with_others(row, opening), *_timing(row, opening), *_disposable(row)]
    facts = strongest(found, MAX_REASONS)
    return facts if len(facts) > 1 else [*facts, *list(_own(row, own or {}))[:1]]


def _shared_with_others(row: Row, opening: str) -> Weighted:
    """Keys of one sign overlap, so only the strongest of each speaks."""
    best: dict[str, tuple[float, Key]] = {}
    for key in KEYS:
        lift = row[f"shared_{key.name}"] or 0
        stronger = lift > best.get(key.sign, (NOTABLE,))[0]
        if stronger and _is_unusual(row, f"shared_{key.name}", MIN_OTHERS + key.broad):
            best[key.sign] = lift, key
    for lift, key in best.values():
        code, who = OTHERS[key.name]
        name = f"shared_{key.name}"
        others, span = count(int(row[f"{name}_seen"]), "other"), SPANS[row[f"{name}_window"]]
        sentence = f"{opening} within {span} of {others} {_filled(who, row)}"
        yield lift, Fact(code, f"{sentence} ({_usually(row, name)}).")


def _timing(row: Row, opening: str) -> Weighted:
    if row["surge"] > NOTABLE and _is_unusual(row, "surge", MIN_OTHERS + 1):
        others, span = count(int(row["surge_seen"]), "other"), SPANS[row["surge_window"]]
        sentence = f"{opening} in a surge: {others} came within {span} ({_usually(row, 'surge')})."
        yield row["surge"], Fact("signup_surge", sentence)
    if (row["rhythm"] or 0) > REGULAR:
        who = _filled(IN_A_RUN[PACED[row["rhythm_among"]]], row)
        sentence = (
            f"It ends a run of {RHYTHM_GAPS + 1} sign-ups{who} at regular intervals, "
            f"about {duration(row['rhythm_seconds'])} apart."
        )
        yield 3 * row["rhythm"], Fact("signup_regular_timing", sentence)


def _disposable(row: Row) -> Weighted:
    if row["disposable"]:
        sentence = _filled("Its e-mail address is at {domain}, a disposable domain.", row)
        yield 1.5, Fact("signup_disposable_email", sentence)


def _own(row: Row, usual: Mapping[str, tuple[float, float]]) -> Iterator[Fact]:
    for name, (low, high) in usual.items():
        words, unit = OWN_ATTRIBUTES[name]
        most = f"{low:.0f} to {high:.0f}" if low < high else f"{high:.0f}"
        sentence = f"{words.format(count(int(row[name]), unit))} (most sign-ups: {most})."
        yield Fact("signup_unusual_name", sentence)


def _is_unusual(row: Row, name: str, fewest: int) -> bool:
    return bool(row[f"{name}_seen"] >= max(fewest, TIMES_EXPECTED * row[f"{name}_expected"]))


def _usually(row: Row, name: str) -> str:
    expected = row[f"{name}_expected"]
    return "usually under 1" if expected < 1 else f"usually about {expected:,.0f}"


def _filled(words: str, row: Row) -> str:
    shapes = {name: _in_words(row[name] or "") for name in ("prefix_shape", "handle_shape")}
    return words.format(domain=printable(row["domain"] or ""), **shapes)


def _in_words(shape: str) -> str:
    """Aa.a99 is "a capitalized word, a dot, lowercase letters, then 2 digits"."""
    if shape == "scrambled":
        return "a jumble of letters and digits"
    *most, last = [
        count(len(part), "digit") if part[0] == "9" else SHAPE_WORDS.get(part, "a symbol")
        for part in re.findall(r"Aa|9+|.", shape, re.DOTALL)
    ] or [""]
    if len(most) > 4:
        return "the same mix of letters, digits and symbols"
    return f"{', '.join(most)}, then {last}" if most else last


IN_COMMON = {
    "network": ("network_frequency", "came from the same network"),
    "domain": ("domain_frequency", "have an address at {domain}"),
    "prefix_stem": ("prefix_rate", "have the same e-mail name apart from digits and punctuation"),
    "handle_stem": ("numbered_handles", "have the same handle apart from digits and punctuation"),
    "prefix_shape": ("pattern_frequency", "have an e-mail name that consists of {prefix_shape}"),
    "handle_shape": ("shape_frequency", "have a handle that consists of {handle_shape}"),
}
"""For each key, the feature that says how often two members share it, and the words for that."""
LARGELY = (
    ("cluster_regularity", REGULAR, "They came at nearly even intervals."),
    ("cluster_name_similarity", 0.75, "Their names are nearly identical."),
    ("cluster_disposable", 0.5, "Most used disposable e-mail."),
    ("cluster_aliased", 0.5, "Most have a plus tag or many dots in their address."),
    ("shared_mailbox", NOTABLE, "Most share a mailbox with other sign-ups."),
    ("shared_ip", NOTABLE, "Most share an IP address with other sign-ups."),
    ("shared_gibberish", NOTABLE, "Unusually many have random-looking names."),
    ("shared_password", 2 * NOTABLE, "Most have the password commonality of many other sign-ups."),
    ("surge", 2 * NOTABLE, "They came during a surge of sign-ups."),
)


def in_common(members: pl.DataFrame) -> pl.DataFrame:
    """`cluster_id`, and as `shared` the sentences that say what is unusual about its members."""
    medians = [f"shared_{key}" for key in IN_COMMON] + [name for name, _, _ in LARGELY]
    clusters = members.group_by("cluster_id").agg(
        pl.col(f"cluster_{feature}" for feature, _ in IN_COMMON.values()).first(),
        pl.col(medians).fill_null(0).median(),
        *(pl.col(name).drop_nulls().mode().sort().first() for name in SHOWN),
        size=pl.len(),
        seconds=(pl.col("created_at").max() - pl.col("created_at").min()).dt.total_seconds(),
    )
    sentences = [
        list(_in_common(row)) if row["size"] > 1 else [] for row in clusters.iter_rows(named=True)
    ]
    return clusters.select("cluster_id", shared=pl.Series(sentences, dtype=pl.List(pl.String)))


def _in_common(cluster: Row) -> Iterator[str]:
    yield f"{cluster['size']} sign-ups within {time_span(cluster['seconds'])}."
    for key, (feature, words) in IN_COMMON.items():
        pairs = cluster[f"cluster_{feature}"] or 0
        if pairs > 0.5 and cluster[f"shared_{key}"] > NOTABLE:
            yield f"{'All' if pairs == 1 else 'Most'} {_filled(words, cluster)}."
    yield from (sentence for name, above, sentence in LARGELY if cluster[name] > above)
