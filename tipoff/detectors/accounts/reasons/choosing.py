"""Choosing an account's reasons.

The model's contributions choose the topics. Each speaks through one plain fact that sets the
account apart from normal accounts of its age.
"""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import chain, islice
from typing import NamedTuple

import numpy as np
import polars as pl
from scipy import sparse

from tipoff.detectors.accounts.families import declared
from tipoff.detectors.accounts.model.inputs import Inputs
from tipoff.detectors.accounts.reasons.catalog import HIGH, Quotable, gist, quotable, topic
from tipoff.detectors.accounts.reasons.mentions import Evidence, Mention
from tipoff.detectors.accounts.reasons.near_fraud import Said, naming, near_fraud
from tipoff.detectors.accounts.reasons.stating import Candidate, rare_category, state
from tipoff.detectors.accounts.reasons.typical import AGE_BANDS, CURRENCY, Usual, age_band
from tipoff.detectors.accounts.reasons.wording import Row, Wording, unit_of
from tipoff.detectors.facts import MAX_REASONS, NO_SINGLE_FACT, Fact, as_lists, with_arguments
from tipoff.engine.matrix import Matrix

SLIGHT = 0.15
"""A topic below this share of the strongest is a reason only if there is no other."""
FACTOR, POINTS = 1.5, 0.15
"""How far beyond the usual range a number, or a share, must lie."""
KNOWN_FRAUD, SIGNUP = "known_fraud", "signup"
MENTIONS = pl.List(pl.Struct({"kind": pl.String, "value": pl.String}))
REASONS = pl.Schema({**with_arguments([]).schema, "mentions": MENTIONS})

ByTopic = defaultdict[str, list[Candidate]]


class Chosen(NamedTuple):
    facts: list[Fact]
    mentions: list[Mention]


def top_reasons(
    wording: Wording,
    weights: Matrix,
    inputs: Inputs,
    evidence: Sequence[Mapping[str, Evidence]] | None = None,
    of_signups: Sequence[Sequence[Fact]] | None = None,
) -> list[Chosen]:
    """For each of the moments. `weights` says how far each column moved its score."""
    topics, codes = (_sums(weights, by_code) for by_code in (False, True))
    candidates, chosen = _candidates(wording.usual, inputs), []
    clocks = {name: getattr(inputs, name).tolist() for name in ("start", "cutoff", "age")}
    for n in range(len(inputs)):
        account = _Account(
            wording,
            inputs.features.row(n) | {name: times[n] for name, times in clocks.items()},
            codes[n],
            candidates[n],
            evidence[n] if evidence else {},
            of_signups[n] if of_signups else (),
        )
        said = _choose(topics[n], account)
        mentions = dict.fromkeys(chain.from_iterable(each.mentions for each in said))
        chosen.append(Chosen([each.fact for each in said], list(mentions)))
    return chosen


def as_table(chosen: Sequence[Chosen]) -> pl.DataFrame:
    """With the columns of `REASONS`."""
    mentions = [each.mentions for each in chosen]
    named = as_lists(mentions, ["kind", "value"], pl.struct("kind", "value").alias("mentions"))
    return with_arguments([each.facts for each in chosen]).hstack(named)


@dataclass(frozen=True)
class _Account:
    wording: Wording
    row: Row
    codes: Mapping[str, float]
    """The contributions of the columns that could speak for each code."""
    candidates: ByTopic
    evidence: Mapping[str, Evidence]
    of_signup: Sequence[Fact]

    def facts(self, subject: str) -> Iterator[Said]:
        """Those of a topic, the best first. No two say much the same."""
        if subject == KNOWN_FRAUD:
            yield from near_fraud(self.wording, self.row, self.evidence)
        elif subject == SIGNUP and self.of_signup:
            yield Said(self.of_signup[0])
        elif fact := rare_category(self.wording, self.row, subject):
            yield Said(fact)
        else:
            told = set()
            for candidate in sorted(self.candidates[subject], key=self._rank):
                if gist(candidate.fact.code) not in told and (said := self._say(candidate)):
                    told.add(gist(candidate.fact.code))
                    yield said

    def _rank(self, candidate: Candidate) -> tuple[float, bool, float]:
        """One kind of event says more than all kinds together."""
        weight = self.codes.get(candidate.fact.code, 0)
        if candidate.fact.code == "many_requests":  # its sentence also says how they fared
            weight = max(weight, self.codes.get("unanswered_requests", 0)) + 1e-9
        return -weight, candidate.column.endswith(":all"), -candidate.excess

    def _say(self, candidate: Candidate) -> Said | None:
        column = candidate.column
        if found := self.evidence.get(column):
            words = self.wording.statement(column, {column: found.accounts})
            return naming(candidate.fact.code, words, found)
        fact = state(self.wording, self.row, candidate)
        return Said(fact) if fact else None


def _choose(topics: dict[str, float], account: _Account) -> list[Said]:
    raising = sorted((name for name in topics if topics[name] > 0), key=lambda name: -topics[name])
    least = SLIGHT * topics[raising[0]] if raising else 0
    # A tie to known fraud is what an investigator looks for first, so it counts even if slight.
    weighty = [name for name in raising if topics[name] >= least or name == KNOWN_FRAUD]
    found = {name: each for name in weighty if (each := list(islice(account.facts(name), 2)))}
    kept = sorted(found, key=lambda name: name != KNOWN_FRAUD)[:MAX_REASONS]
    chosen = [each[0] for name, each in found.items() if name in kept]
    for name, each in found.items():
        if each[1:] and (name == KNOWN_FRAUD or account.codes.get(each[1].fact.code, 0) >= least):
            chosen.append(each[1])
    if chosen:
        return chosen[:MAX_REASONS]
    weaker = chain.from_iterable(map(account.facts, [*raising, KNOWN_FRAUD]))
    return [next(weaker, Said(NO_SINGLE_FACT))]


def _sums(weights: Matrix, by_code: bool) -> list[dict[str, float]]:
    """For each row, the contributions by topic, or by the code that a column could speak for."""
    names, members = _groups(weights.names, by_code)
    return [dict(zip(names, row, strict=True)) for row in (weights.values @ members).tolist()]


@lru_cache(16)
def _groups(columns: tuple[str, ...], by_code: bool) -> tuple[list[str], sparse.csc_array]:
    groups = [{f.code for f in quotable(c)} if by_code else {topic(c)} for c in columns]
    names = list(dict.fromkeys(name for own in groups for name in sorted(own)))
    members = np.array([[name in own for name in names] for own in groups], float)
    return names, sparse.csc_array(members.reshape(len(columns), len(names)))


@dataclass(frozen=True)
class _Options:
    """Every pair of a column and a fact that it could state. The arrays have one item for each."""

    facts: list[tuple[str, Quotable, str]]
    """The column, the fact and the topic."""
    place: np.ndarray
    limits: np.ndarray
    """Where the usual range ends and where the rare values begin, as (2, bands of age, options)."""
    side: np.ndarray
    least: np.ndarray
    needed_place: np.ndarray
    """-1 if the fact needs no other column."""
    needed: np.ndarray
    unit: np.ndarray


@lru_cache(16)
def _options(usual: Usual, columns: tuple[str, ...]) -> _Options | None:
    places, rows = {name: place for place, name in enumerate(columns)}, []
    ages = np.append(0, AGE_BANDS)
    for name in columns:
        for fact in quotable(name):
            other, needed = fact.needs or ("", 0)
            other = other.format(name.split(":", len(declared(name)[1].arguments))[-1])
            limits = usual.limits(name, ages, is_high=fact.side == HIGH)
            if limits is not None and (not other or other in places):
                least = fact.least if fact.side == HIGH and fact.least else -np.inf
                about = fact.side, least, places.get(other, -1), needed, unit_of(name)
                rows.append(((name, fact, topic(name)), places[name], limits, *about))
    if not rows:
        return None
    facts, *arrays = zip(*rows, strict=True)
    return _Options(list(facts), *(np.array(each).T for each in arrays))


def _candidates(usual: Usual, inputs: Inputs) -> list[ByTopic]:
    """For each row, the quotable values that are rare, and lie well beyond the usual range."""
    found, features = [ByTopic(list) for _ in range(len(inputs))], inputs.features
    if (options := _options(usual, features.names)) is None:
        return found
    values = features.values[:, options.place].astype(float)
    allowed = values >= options.least
    allowed &= (options.needed_place < 0) | (
        features.values[:, options.needed_place] >= options.needed
    )
    allowed &= (options.unit != "amount") | _has_usual_currency(usual, features)[:, None]
    bound, rare = options.limits[:, age_band(inputs.age)]
    excess = _excess(values, bound, options)
    cells = (allowed & (excess >= 0) & (values * options.side >= rare * options.side)).nonzero()
    fields = (each.tolist() for each in (*cells, excess[cells], bound[cells]))
    for n, option, *own in zip(*fields, strict=True):
        name, fact, subject = options.facts[option]
        found[n][subject].append(Candidate(name, fact, *own))
    return found


def _has_usual_currency(usual: Usual, features: Matrix) -> np.ndarray:
    if CURRENCY not in features.categories:
        return np.full(len(features.values), usual.currency is None)
    is_usual = np.array([each == usual.currency for each in (*features.categories[CURRENCY], None)])
    return np.asarray(is_usual[np.nan_to_num(features.column(CURRENCY), nan=-1).astype(int)])


def _excess(values: np.ndarray, bound: np.ndarray, options: _Options) -> np.ndarray:
    """Above zero where a value lies clearly beyond its bound."""
    is_high, floor = options.side == HIGH, np.where(options.unit == "count", 0.5, 1e-6)
    larger, smaller = np.where(is_high, values, bound), np.where(is_high, bound, values)
    with np.errstate(invalid="ignore", divide="ignore"):
        ratio = np.log((larger + floor) / (np.maximum(smaller, 0) + floor) / FACTOR)
    return np.asarray(np.where(options.unit == "share", (larger - smaller) / POINTS - 1, ratio))
