"""Reasons for a session: how it differs from its owner's earlier ones, and from most owners'."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from tipoff.clock import DAY, HOUR, moment
from tipoff.detectors.facts import NO_SINGLE_FACT_CODE, Fact
from tipoff.detectors.sessions.features.friends import RELATIONS
from tipoff.detectors.sessions.features.population import Others
from tipoff.detectors.sessions.features.profile import Profile
from tipoff.detectors.sessions.features.session import Session
from tipoff.detectors.sessions.features.tokens import FIRST_PAIR, PAUSE_TOKENS, aim_tokens
from tipoff.words import count, listing, printable

CODES = {
    "session_new_actions": "It has unusually many actions that the owner has never taken.",
    "session_frequent_action": "One action makes up far more of it than of the owner's sessions.",
    "session_missing_actions": "It lacks actions that nearly all of the owner's sessions have.",
    "session_pace": "It is much faster or slower than the owner's sessions, or than most.",
    "session_targets": "It pays unusual attention to the owner, to friends or to non-friends.",
    "session_unusual_hour": "It began at an hour at which the owner never begins.",
    "session_unusual_day": "It began on a weekday on which the owner never begins.",
    "session_follows_suspect": "It resembles the account's previous, suspicious session.",
    "session_action_rate": "It repeats an action more often than most owners do.",
    "session_pages": "It spends more on one type of page than most owners do.",
    "session_people": "It deals with more people, or returns to one more often, than most owners.",
    "session_rare_actions": "It has actions that are rare, and more common among intruders.",
    "session_not_scored": "There was nothing to compare it with, so its risk of 0.5 is neutral.",
    **NO_SINGLE_FACT_CODE,
}
NOT_SCORED = Fact(
    "session_not_scored",
    "Not judged: the account has no earlier session to compare with, "
    "and too few intruders are labeled to judge a session on its own.",
)
FOLLOWS_SUSPECT = Fact(
    "session_follows_suspect",
    "It resembles the account's previous session, which was also suspicious.",
)
PEOPLE = {"self": "the owner", "friend": "friends", "nonfriend": "non-friends"}
PLACES = {
    "feed": "the feed",
    "messages": "messages",
    "public": "public pages",
    "self": "the owner's pages",
    "friend": "friends' pages",
    "nonfriend": "non-friends' pages",
}
BEHAVIOR = {
    "rate": ("session_action_rate", 'takes the action "{action}" {value} times a minute'),
    "rate_toward": ("session_action_rate", 'aims "{action}" at {who} {value} times a minute'),
    "rate_all": ("session_pace", "takes {value} actions a minute"),
    "aimed": ("session_targets", "aims {value} actions a minute at {who}"),
    "time_on": ("session_pages", "spends {value} of the time on {place}"),
    "rate_on": ("session_pages", "takes {value} actions a minute on {place}"),
    "expands_on": ("session_pages", "loads more of {place} {value} times a minute"),
    "people": ("session_people", "deals with {value} people"),
    "visits_most": ("session_people", "opens one person's pages {value} times"),
}
"""The features of the universal model that make a plain sentence, and their codes."""
SO_FAR = re.compile(r"^In its first [^,]+, ")
MIN_ACTIONS = 3
"""A share or a rate that rests on fewer is chance."""
MIN_PAUSES = 8
WIDE_GAP = 0.25
NEARLY_ALWAYS = 0.8
RARE = 0.2
HISTORY_FOR_HOURS, HISTORY_FOR_DAYS = 8, 20


@dataclass(frozen=True)
class Observed:
    """A session up to one of its checkpoints."""

    session: Session
    checkpoint: int

    @cached_property
    def actions(self) -> np.ndarray:
        return self.session.actions[self.session.first_checkpoints <= self.checkpoint]

    @cached_property
    def codes(self) -> np.ndarray:
        return np.unique(self.actions["code"])

    @property
    def minutes(self) -> int:
        return int(self.session.minutes[self.checkpoint])

    def counts(self, tokens: np.ndarray) -> np.ndarray:
        found = zip(self.session.bag.tokens, self.session.counts[self.checkpoint], strict=True)
        known = dict(found)
        return np.array([known.get(token, 0) for token in tokens])

    def fact(self, code: str, clause: str) -> Fact:
        if self.checkpoint == len(self.session.minutes) - 1:
            return Fact(code, f"{clause[0].upper()}{clause[1:]}.")
        first = "minute" if self.minutes == 1 else f"{self.minutes} minutes"
        return Fact(code, f"In its first {first}, {clause}.")

    def named(self, codes: np.ndarray) -> str:
        names = [f'"{printable(self.session.names[code])}"' for code in codes[:3].tolist()]
        return listing(names + [f"{len(codes) - 3:,} more"] * (len(codes) > 3))


def against_the_owner(seen: Observed, profile: Profile) -> Iterator[tuple[str, Fact]]:
    """Each fact, with the topic of the similarity features that it speaks for."""
    earlier = "the owner's " + (
        "one earlier session" if profile.size == 1 else f"{profile.size:,} earlier sessions"
    )
    for topic, find in (
        ("actions", _new_actions),
        ("actions", _frequent_action),
        ("missing", _missing_actions),
        ("pause", _pace),
        ("aim", _targets),
        ("hour", _hour),
        ("day", _weekday),
    ):
        if fact := find(seen, profile, earlier):
            yield topic, fact


def _new_actions(seen: Observed, profile: Profile, earlier: str) -> Fact | None:
    new = np.setdiff1d(seen.codes, profile.actions)
    usual = profile.usual_new if profile.size > 1 else WIDE_GAP
    if len(new) / len(seen.codes) <= 1.5 * usual:
        return None
    rarest = new[profile.others.shares(new)[1].argsort(kind="stable")]
    taken = int(seen.counts(new).sum())
    if taken < min(MIN_ACTIONS, WIDE_GAP * len(seen.actions)):
        return None
    share = f"{taken:,} of its {count(len(seen.actions), 'action')}"
    if taken == len(seen.actions) > 1:
        clause = f"none of its {taken:,} actions occurs in {earlier}: {seen.named(rarest)}"
        return seen.fact("session_new_actions", clause)
    clause = (
        f"{share} never {'occurs' if taken == 1 else 'occur'} in {earlier}: {seen.named(rarest)}"
    )
    return seen.fact("session_new_actions", clause)


def _frequent_action(seen: Observed, profile: Profile, earlier: str) -> Fact | None:
    counts, before = seen.counts(seen.codes), profile.shares(seen.codes)
    share, usual = counts / len(seen.actions), before.mean(0)
    unusual = (counts >= MIN_ACTIONS) & (usual > 0) & (share >= 2 * usual)
    unusual &= share > np.quantile(before, 0.95, axis=0)
    if not unusual.any():
        return None
    most = np.argmax((share - usual) * unusual)
    action = seen.named(seen.codes[[most]])
    clause = f"{counts[most]:,.0f} of its {len(seen.actions):,} actions are {action}"
    return seen.fact("session_frequent_action", _against(clause, share[most], usual[most], earlier))


def _missing_actions(seen: Observed, profile: Profile, earlier: str) -> Fact | None:
    """Only a whole session can lack something."""
    usual = profile.sessions_with >= max(NEARLY_ALWAYS * profile.size, MIN_ACTIONS)
    lacking = np.flatnonzero(usual & ~np.isin(profile.actions, seen.session.actions["code"]))
    if not len(lacking):
        return None
    lacking = lacking[np.argsort(-profile.sessions_with[lacking], kind="stable")]
    fewest = profile.sessions_with[lacking].min()
    share = "all" if fewest == profile.size else f"{'at least ' * (len(lacking) > 1)}{fewest:,}"
    names = seen.named(profile.actions[lacking])
    return Fact("session_missing_actions", f"It lacks {names}, found in {share} of {earlier}.")


def _pace(seen: Observed, profile: Profile, earlier: str) -> Fact | None:
    now, before = seen.counts(PAUSE_TOKENS), profile.shares(PAUSE_TOKENS).sum(0)
    if now.sum() < MIN_PAUSES or not before.any():
        return None
    shorter, usual = now.cumsum() / now.sum(), before.cumsum() / before.sum()
    limit = int(np.abs(shorter - usual).round(6).argmax())
    share, usual_share, seconds = shorter[limit], usual[limit], 2 ** (limit + 1) - 1
    if abs(share - usual_share) < WIDE_GAP:
        return None
    length = f"under {count(seconds, 'second')}"
    if share < usual_share:
        share, usual_share, length = (
            1 - share,
            1 - usual_share,
            f"{count(seconds, 'second')} or more",
        )
    clause = f"{share * now.sum():,.0f} of its {now.sum():,.0f} pauses last {length}"
    return seen.fact("session_pace", _against(clause, share, usual_share, earlier))


def _targets(seen: Observed, profile: Profile, earlier: str) -> Fact | None:
    gaps = []
    for number, relation in enumerate(RELATIONS):
        aimed = int(np.sum(seen.actions["relation"] == number))
        tokens = np.sort(aim_tokens(profile.actions, np.full(len(profile.actions), number)))
        share, usual = aimed / len(seen.actions), profile.shares(tokens).sum(1).mean()
        if aimed >= MIN_ACTIONS and share - usual >= WIDE_GAP:
            clause = (
                f"{aimed:,} of its {len(seen.actions):,} actions are aimed at {PEOPLE[relation]}"
            )
            gaps.append((share - usual, _against(clause, share, usual, earlier)))
    return seen.fact("session_targets", max(gaps)[1]) if gaps else None


def _hour(seen: Observed, profile: Profile, earlier: str) -> Fact | None:
    start = seen.session.bag.start
    hours = int(np.abs((profile.starts - start + DAY // 2) % DAY - DAY // 2).min() // HOUR)
    if hours < 2 or profile.size < HISTORY_FOR_HOURS:
        return None
    began = f"It began at {moment(start):%H:%M} UTC"
    sentence = f"{began}, and none of {earlier} began within {hours} hours of that time of day."
    return Fact("session_unusual_hour", sentence)


def _weekday(seen: Observed, profile: Profile, earlier: str) -> Fact | None:
    start = seen.session.bag.start
    if profile.size < HISTORY_FOR_DAYS or start // DAY % 7 in profile.starts // DAY % 7:
        return None
    sentence = f"It began on a {moment(start):%A} (UTC), and none of {earlier} did."
    return Fact("session_unusual_day", sentence)


def _against(clause: str, share: float, usual: float, earlier: str) -> str:
    before = "under 1%" if 0 < usual < 0.01 else f"{abs(usual):.0%}"
    return f"{clause} ({share:.0%}, against {before} in {earlier})"


def against_most_owners(seen: Observed, column: str, value: float, usual: float) -> Fact | None:
    """For a feature of the universal model. `usual` is the value that few owners exceed."""
    name, _, argument = column.partition(":")
    per_minute = name not in ("time_on", "people", "visits_most")
    actions = value * seen.minutes if per_minute else len(seen.actions)
    if name not in BEHAVIOR or value <= 1.25 * usual or round(actions) < MIN_ACTIONS:
        return None
    relation, _, action = argument.partition(":")
    arguments: Mapping[str, str] = {
        "action": printable(action if name == "rate_toward" else argument),
        "who": PEOPLE.get(relation, ""),
        "place": PLACES.get(argument, ""),
    }
    shown, most = (f"{x:.0%}" if name == "time_on" else f"{round(x, 1):g}" for x in (value, usual))
    if shown == most:
        return None
    code, words = BEHAVIOR[name]
    others = "hardly ever" if most in ("0", "0%") else f"up to {most}"
    if shown == "1":
        words = words.replace("{value} times", "once").replace("{value} actions", "one action")
    return seen.fact(code, f"it {words.format(value=shown, **arguments)} (most owners: {others})")


def rare_actions(seen: Observed, weights: np.ndarray, others: Others) -> Fact | None:
    """`weights` say how much each of the session's distinct actions points to an intruder."""
    codes = seen.session.bag.tokens[seen.session.bag.tokens < FIRST_PAIR]
    rare = (weights > 0) & np.isin(codes, seen.codes) & (others.shares(codes)[1] < RARE)
    if not rare.any():
        return None
    names = seen.named(codes[rare][np.argsort(-weights[rare], kind="stable")])
    clause = f"it has {names}, rare in owners' sessions and more common in known intruders'"
    return seen.fact("session_rare_actions", clause)


def without_repeats(facts: list[Fact]) -> list[Fact]:
    """Only the first fact gives the minutes, and none is about the same action as another."""
    kept: list[Fact] = []
    for code, sentence, _ in facts:
        said = " ".join(fact.sentence for fact in kept)
        actions = re.findall(r'"[^"]*"', sentence)
        if actions and all(action in said for action in actions):
            continue
        timed = any(SO_FAR.match(fact.sentence) for fact in kept)
        kept.append(Fact(code, SO_FAR.sub("In that time, ", sentence) if timed else sentence))
    return kept
