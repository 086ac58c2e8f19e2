"""One transfer among its account's others, and each rule's hits."""

from dataclasses import dataclass
from typing import Any

import polars as pl

from tipoff.clock import ALWAYS, micros
from tipoff.detectors.score_store import ScoreStore
from tipoff.detectors.transfers.fields import kind_of, plain_name
from tipoff.errors import InputError
from tipoff.inputs.tables import ATTRIBUTE, ENTITY
from tipoff.inputs.values.secrets import redacted
from tipoff.review.accounts.posts import Posts
from tipoff.review.cypher.console import Library
from tipoff.review.score_tables import Row, ScoreTables
from tipoff.settings import Settings
from tipoff.settings.rules import PAID_BY_FRAUD, Rule
from tipoff.store import events
from tipoff.store.folder import Folder
from tipoff.store.inbox import Inbox, live_decisions
from tipoff.store.inbox.decisions import as_frame
from tipoff.store.logs import Logs

OF_A_DECISION = ("event_id", "risk", "score_kind", "decision", "rule")
RULES = {
    **dict.fromkeys(("name", "on", "condition", "action", "state"), pl.String),
    **dict.fromkeys(("hits", "decided", "fraud"), pl.Int64),
    "problem": pl.String,
}


@dataclass(frozen=True)
class Transfer:
    decision: Row
    """As in decisions.csv, with its `target`, and `decided_at` if the service decided it."""
    entities: list[tuple[str, str]]
    """The kind and the stored value of each."""
    details: dict[str, Any]
    """Its kind, its status and its attributes."""
    others: pl.DataFrame
    """All the transfers of its payer with their decisions, the latest first."""


def find_decision(folder: Folder, tables: ScoreTables, event_id: str) -> Row | None:
    if row := tables.row("decisions", event_id=event_id):
        return row
    if Inbox.file(folder).exists():
        with Inbox.open(folder) as inbox:
            if found := inbox.decisions.get(event_id):
                return as_frame([found]).row(0, named=True) | {"label": None}
    return None


def read_transfer(folder: Folder, tables: ScoreTables, event_id: str) -> Transfer:
    if (decision := find_decision(folder, tables, event_id)) is None:
        raise InputError(
            f'No transfer "{redacted(event_id)}" has been decided.\n'
            "Check the id, or run `tipoff score`."
        )
    source, posts, live = decision["source"], Posts(), as_frame([])
    if Inbox.file(folder).exists():
        with Inbox.open(folder) as inbox:
            posts, live = Posts(inbox.waiting_about(source)), as_frame(inbox.decisions.of(source))
    scan = posts.after(Logs(folder.logs))
    rows = events.all_transfers(lambda table: scan(table).filter(source=source)).collect()
    decided = live.select(OF_A_DECISION)
    if (scored := tables.get("decisions")) is not None:
        own = scored.filter(source=source).select(*OF_A_DECISION, "label").collect()
        decided = pl.concat([own, decided], how="diagonal").unique("event_id", keep="first")
    row = next(rows.filter(event_id=event_id).iter_rows(named=True), {})
    given = {name: value for name, value in row.items() if value is not None}
    others = rows.select(
        *("event_id", "time", "amount", "currency", "status"),
        payee=pl.coalesce("target", pl.selectors.by_name(f"{ENTITY}merchant", require_all=False)),
    )
    return Transfer(
        decision,
        sorted((kind_of(name), v) for name, v in given.items() if name.startswith(ENTITY)),
        {
            plain_name(n): v
            for n, v in given.items()
            if n.startswith(ATTRIBUTE) or n in ("kind", "status")
        },
        others.join(decided, "event_id", "left").sort("time", descending=True, nulls_last=True),
    )


def rule_hits(folder: Folder, scores: ScoreStore) -> pl.DataFrame:
    """Each rule's `name` with what met it, in the last scoring or live since."""
    last, parts = scores.latest(), []
    columns = ("event_id", "source", "time", "amount", "currency", "decision", "rule", "matched")
    if (scored := ScoreTables(scores).get("decisions")) is not None:
        parts.append(scored.drop_nulls("matched").select(*columns, "label").collect())
    live = live_decisions(folder, micros(last.as_of) if last and last.as_of else ALWAYS)
    parts.append(live.drop_nulls("matched").select(*columns, label=pl.lit(None, pl.String)))
    rows = pl.concat(parts).unique("event_id", keep="first").sort("time", descending=True)
    named = rows.with_columns(name=pl.col("matched").str.split(" ")).explode("name")
    of_transfers = named.drop("matched").rename({"source": "user_id"})
    return pl.concat([of_transfers, scores.account_rule_hits()], how="diagonal")


def account_rules(settings: Settings, library: Library) -> dict[str, Rule]:
    """The built-in one, saved queries marked as rules, and the settings' own, on or off."""
    declared = {name: rule for name, rule in settings.rules.items() if rule.on == "account"}
    taken = {rule.query for rule in declared.values()}
    is_rule = {PAID_BY_FRAUD: True} | {name: query.rule for name, query in library.queries.items()}
    marked = (name for name in is_rule if is_rule[name] and name not in taken)
    return {name: Rule(on="account", query=name) for name in marked} | declared


def is_built_in(query: str | None, library: Library) -> bool:
    """Whether this names the rule whose hits the scoring finds. A saved query may replace it."""
    return query == PAID_BY_FRAUD and query not in (*library.queries, *library.problems)


def all_rules(
    folder: Folder, scores: ScoreStore, settings: Settings, failed: list[str]
) -> pl.DataFrame:
    """As RULES. `decided` counts the transfers on which the rule had the last word."""
    every = settings.model_copy(update={"disabled_rules": ()}).rules_on("transfer")
    every |= account_rules(settings, library := Library.read(folder.queries))
    hits = rule_hits(folder, scores)
    skipped = ScoreTables(scores).get("skipped_rules")
    problems = dict.fromkeys(failed, "It failed at the last scoring.")
    problems |= {} if skipped is None else dict(skipped.collect().rows())
    rows = []
    for name, rule in every.items():
        own = hits.filter(name=name)
        state = "off" if name in settings.disabled_rules else "shadow" if rule.shadow else "live"
        decided = len(own.filter(rule=name)) if rule.on == "transfer" else None
        condition = rule.when or f"the saved query {rule.query}"
        if is_built_in(rule.query, library):
            condition = f"{settings.fraud_money_share:.0%} or more of its money came from fraud"
        counts = len(own), decided, len(own.filter(label="fraud"))
        rows.append((name, rule.on, condition, rule.action, state, *counts, problems.get(name)))
    return pl.DataFrame(rows, RULES, orient="row")
