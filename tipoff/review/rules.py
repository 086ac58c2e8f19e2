"""Rules on accounts: saved queries and conditions whose hits become cases."""

import logging
import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import polars as pl

from graphdb import failed_rules
from graphdb.review import accounts, cases
from tipoff.detectors.accounts.rules import hits_now
from tipoff.detectors.accounts.scoring.mules import NO_MULES
from tipoff.detectors.accounts.scoring.stakes import worth
from tipoff.detectors.score_store import RULE_HITS, ScoreStore
from tipoff.errors import InputError
from tipoff.review import frames
from tipoff.review.cypher.console import Console, Library
from tipoff.review.cypher.results import as_text
from tipoff.review.deciding.transfers import account_rules, is_built_in
from tipoff.review.score_tables import ScoreTables
from tipoff.settings.rules import DEFAULT_RULES, PAID_BY_FRAUD, Rule
from tipoff.words import count

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class RulePreview:
    """What a rule would do. Nothing was opened."""

    hits: pl.DataFrame
    unlisted_are_normal: bool

    @property
    def precision(self) -> float | None:
        """The share of fraud among the hits whose class is known, or assumed."""
        judged = self._labeled("fraud") + self._labeled("normal")
        if self.unlisted_are_normal:
            judged += self.hits["label"].null_count()
        return self._labeled("fraud") / judged if judged else None

    @property
    def summary(self) -> str:
        found = (
            f"{count(len(self.hits), 'hit')}: {self._labeled('fraud'):,} labeled fraud, "
            f"{self._labeled('normal'):,} labeled normal, and {self.hits['label'].null_count():,} "
            "without a label, which would be opened as cases."
        )
        if self.precision is None:
            return f"{found} No hit has a label, so the precision is unknown."
        basis = (
            "counting accounts without a label as normal"
            if self.unlisted_are_normal
            else "among the labeled hits"
        )
        hindsight = "A query sees today's graph and labels, so it may do worse on new accounts."
        return f"{found} Precision: {self.precision:.0%}, {basis}. {hindsight}"

    def _labeled(self, label: str) -> int:
        return int((self.hits["label"] == label).sum())


def try_rule(console: Console, rule: str, parameters: Mapping[str, Any] | None) -> RulePreview:
    return _preview(console, _hits(console, rule, parameters))


def try_query(
    console: Console, scores: ScoreStore, query: str, parameters: Mapping[str, Any] | None
) -> RulePreview:
    """As `try_rule`, and also for the built-in rule, whose hits are the last scoring's."""
    if not is_built_in(query.strip(), Library.read(console.own_queries)):
        return try_rule(console, query, parameters)
    if parameters:
        raise InputError(
            f"{PAID_BY_FRAUD} takes no parameters.\nSet fraud_money_share, and run `tipoff score`."
        )
    scores.require_latest()
    return _preview(console, _mules(scores).select("user_id", "reason"))


def _preview(console: Console, hits: pl.DataFrame) -> RulePreview:
    with console.database.using() as graph:
        found = frames.accounts(accounts.read(graph, hits["user_id"].to_list()), console.now)
    found = found.drop("reason").join(hits, on="user_id", maintain_order="left")
    return RulePreview(found, console.settings.unlisted == "normal")


def is_cypher(text: str) -> bool:
    """Or else it is a condition. A single word is the name of a saved query."""
    return bool(
        re.search(
            r"(?i)^[\w-]*$|\b(match|return|call|create|merge)\b",
            re.sub(r"'[^']*'", "''", text.strip()),
        )
    )


def open_cases(console: Console, scores: ScoreStore) -> None:
    """A case stays until it is decided or its rule is gone. A broken rule keeps those it has."""
    library, settings = Library.read(console.own_queries), console.settings
    for problem in library.problems.values():
        log.warning(f"A saved query was skipped. {problem}")
    disabled, known = settings.disabled_rules, {*library.queries, *library.problems}
    for name in sorted(set(disabled) - known - {*settings.rules, *DEFAULT_RULES, PAID_BY_FRAUD}):
        log.warning(f'disabled_rules names "{name}", and there is no such rule.')
    rules = {n: rule for n, rule in account_rules(settings, library).items() if n not in disabled}
    live = [name for name, rule in rules.items() if not rule.shadow]
    with console.database.using() as graph:
        cases.withdraw(graph, keep=[*live, *library.problems, cases.AUDIT])
    failed, hits = [], [RULE_HITS.to_frame()]
    for name, rule in rules.items():
        try:
            hits.append(_apply(console, scores, name, rule))
        except InputError as error:
            log.warning(f'The rule "{name}" was skipped. {error}')
            failed.append(name)
    scores.keep_account_rule_hits(pl.concat(hits))
    with console.database.using() as graph:
        failed_rules.write(graph, failed)


def failed(console: Console, scores: ScoreStore) -> list[str]:
    """The rules that could not be applied at the last scoring, and are still on."""
    settings, names = console.settings, []
    if not console.database.is_empty:
        with console.database.using() as graph:
            names = failed_rules.read(graph)
    if (skipped := ScoreTables(scores).get("skipped_rules")) is not None:
        names += skipped.collect()["rule"].to_list()
    known = {*Library.read(console.own_queries).queries, *settings.rules}
    return [name for name in names if name in known and name not in settings.disabled_rules]


def broken(console: Console, scores: ScoreStore) -> list[str]:
    """What is wrong with each saved query that cannot be read, and each rule that failed."""
    problems = Library.read(console.own_queries).problems
    return [f"A saved query cannot be read. {why}" for why in problems.values()] + [
        f'The rule "{name}" failed at the last scoring. `tipoff try-rule {name}` shows why.'
        for name in failed(console, scores)
    ]


def _apply(console: Console, scores: ScoreStore, name: str, rule: Rule) -> pl.DataFrame:
    """Returns its hits, as RULE_HITS."""
    if name in (cases.MODEL, cases.AUDIT):
        raise InputError("The queue uses that name for something else. Rename the file.")
    log.info(f"Running the rule {name}")
    add = cases.add
    if is_built_in(rule.query, Library.read(console.own_queries)):
        hits, add = _mules(scores), cases.add_with_amounts
    elif rule.query:
        hits = _hits(console, rule.query, None)
    else:
        hits = hits_now(scores, rule.condition).with_columns(reason=pl.lit(None, pl.String))
    hits = hits.with_columns(pl.col("reason").fill_null(f"Matches the rule {name}."))
    if not rule.shadow:
        with console.database.using() as graph:
            add(graph, name, hits)
    labels = RULE_HITS.to_frame().lazy()
    if (scored := ScoreTables(scores).get("accounts")) is not None:
        labels = scored
    named = hits.lazy().select(pl.lit(name).alias("name"), "user_id")
    return named.join(labels.select("user_id", "label"), "user_id", "left").collect()


def _mules(scores: ScoreStore) -> pl.DataFrame:
    """The largest first."""
    tables = ScoreTables(scores)
    rows = NO_MULES if (stored := tables.get("mules")) is None else stored.collect()
    rows = rows.sort(-worth("amount", tables.rates), "user_id")
    return rows.with_columns(reason=pl.col("reasons").list.first())


def _hits(console: Console, rule: str, parameters: Mapping[str, Any] | None) -> pl.DataFrame:
    result = console.run(rule, parameters)
    if "user_id" not in result.columns:
        raise InputError("A rule must return a column user_id. End it with RETURN u.id AS user_id.")
    rows = [dict(zip(result.columns, row, strict=True)) for row in result.rows]
    columns = {name: [as_text(row.get(name)) for row in rows] for name in ("user_id", "reason")}
    hits = pl.DataFrame(columns, dict.fromkeys(columns, pl.String))
    return hits.drop_nulls("user_id").unique("user_id", keep="first", maintain_order=True)
