"""The queue: accounts above a threshold, the cases that a rule or the audit opened, and the
alerts on sessions, changes and transfers.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import polars as pl

from graphdb.connection import Graph, from_micros, to_micros
from graphdb.review import casework, timeline
from graphdb.review.casework import CaseKey
from graphdb.verdicts import STANDS

MODEL, AUDIT = "model", "audit"
STATUSES = {
    "open": "u.label IS NULL",
    "snoozed": "u.label IS NULL",
    "unsure": "u.label = 'unsure'",
    "decided": "u.verdict IN ['fraud', 'normal']",
    "any": "true",
}
ORDERS = ("risk", "at_stake")
REOPENED = "u.label = 'normal' AND c.reopened_at_revision = coalesce(u.revision, 0)"
"""Whether the case `c` was opened although `u` had been cleared. The next verdict closes it."""
_HAS_REOPENED = """(u.label = 'normal' AND EXISTS {
    (u)-[:HAS_CASE]->(again) WHERE again.reopened_at_revision = coalesce(u.revision, 0) })"""
GROWTH_TO_REOPEN = 1.25
ALERT_STATUSES = {
    "open": "said IS NULL AND coalesce(u.label, '') <> 'fraud'",
    "snoozed": "said IS NULL AND coalesce(u.label, '') <> 'fraud'",
    "unsure": "said = 'unsure'",
    "decided": "said IN ['fraud', 'normal']",
    "any": "true",
}
SUBJECTS = {
    "account": [],
    "session": ["session"],
    "change": ["change"],
    "transfer": ["transfer"],
    "any": ["session", "change", "transfer"],
}
"""The alerts that each choice of subject takes in."""
ACCOUNT = f"""u {{user_id: toString(u.id), .risk, .score_kind, .flagged, .label, .verdict,
    .fraud_type, .likely_type, .stub, ring: u.ring_id, reason: u.reasons[0],
    revision: coalesce(u.revision, 0), created_at: {to_micros("u.created_at")},
    idle_since: {to_micros("u.idle_since")}, reopened: coalesce({_HAS_REOPENED}, false),
    snoozed_until: head(COLLECT {{
        MATCH (u)-[:HAS_REVIEW_STATE]->(s {{subject: 'account'}}) WHERE {casework.SNOOZED}
        RETURN {to_micros("s.snoozed_until")} }}),
    cases: COLLECT {{ MATCH (u)-[:HAS_CASE]->(opened:ReviewCase)
                     RETURN opened {{.source, .reason}}
                     ORDER BY opened.source = '{AUDIT}', opened.source }}}}"""
"""What every list of accounts says about the node `u`."""


def standing_verdict(subject: str, subject_id: str) -> str:
    """Cypher for the label of the verdict that stands on this part of `u`, or null."""
    return f"""CASE WHEN u.revision IS NOT NULL THEN head(COLLECT {{
        MATCH (u)-[:HAS_VERDICT]->(v:Verdict)
        WHERE v.subject = {subject} AND coalesce(v.subject_id, '') = {subject_id} AND {STANDS}
        RETURN v.label ORDER BY v.revision DESC }}) END"""


_SAID = standing_verdict("a.subject", "a.subject_id")
_KEYS = {"account": "[u.id, 'account', '']", "alert": "[u.id, a.subject, a.subject_id]"}
_IS_RISKY = "u.risk > $threshold AND u.score_kind = $score_kind"
_IS_ABOVE = f"{_IS_RISKY} AND (u.flagged OR (NOT $only_flagged AND u.idle_since IS NULL))"
_AT_STAKE = "CASE a.subject WHEN 'transfer' THEN a.amount ELSE u.at_stake END"
_CURRENCY = "CASE a.subject WHEN 'transfer' THEN a.currency ELSE u.at_stake_currency END"
_RATE = f"head([rate IN $rates WHERE rate[0] IN [{_CURRENCY}, ''] | rate[1]])"
_WORTH = f"coalesce({_AT_STAKE} * coalesce({_RATE}, 1), 0)"
_ABOVE = f"""MATCH (u:User) WHERE {_IS_ABOVE} AND {{wanted}}
    RETURN u, null AS a, u.risk AS priority"""
_AMONG = f"""CALL () {{{{ UNWIND $among AS id MATCH (u:User {{{{id: id}}}}) RETURN u
        UNION MATCH (u:User) WHERE u.flagged_live_at IS NOT NULL RETURN u }}}}
    WITH u WHERE {_IS_ABOVE} AND {{wanted}} RETURN u, null AS a, u.risk AS priority"""
_OPENED = """MATCH (c:ReviewCase)<-[:HAS_CASE]-(u:User)
    WHERE c.source = coalesce($source, c.source) AND {wanted}
    AND (c.priority IS NULL OR c.priority > $threshold OR $source IS NOT NULL)
    RETURN u, null AS a, coalesce(c.priority, u.risk, 0) AS priority"""
_JUDGED = """MATCH (u:User) WHERE u.verdict IS NOT NULL AND {wanted}
    RETURN u, null AS a, coalesce(u.risk, 0) AS priority"""
_LISTED = f"""UNWIND $only AS key MATCH (u:User {{{{id: key[0]}}}}) WHERE {{wanted}}
    AND (NOT {_KEYS["account"]} IN $while_cases OR u.flagged OR {_IS_ABOVE}
        OR (u.idle_since IS NOT NULL AND {_IS_RISKY})
        OR (u)-[:HAS_CASE]->() OR u.verdict IS NOT NULL)
    RETURN u, null AS a, coalesce(u.risk, 0) AS priority"""
_FOUND = """MATCH (u:User) WHERE u.id STARTS WITH $search WITH u ORDER BY u.id LIMIT $most_found
    RETURN u, null AS a, coalesce(u.risk, 0) AS priority
    UNION ALL UNWIND $found AS id MATCH (u:User {id: id})
    RETURN u, null AS a, coalesce(u.risk, 0) AS priority"""
# The index on risk has them in this order, so a page does not read the rest.
_ENOUGH = " ORDER BY u.risk DESC, u.id LIMIT $offset + $limit"


@dataclass(frozen=True)
class Selection:
    threshold: float
    score_kind: str
    """The kind of score that the threshold is meant for."""
    only_flagged: bool
    """Whether an account must also have passed the scoring's threshold for its own age."""
    status: str
    source: str | None
    likely_type: str | None
    created_after: int | None
    subject: str
    most_found: int
    """A search stops at so many ids, and a count at so many cases."""
    reason_code: str | None = None
    search: str = ""
    """The start of an id. A search looks at every account, whatever else is chosen."""
    found: Sequence[str] = ()
    """The accounts that the search found by anything but their ids."""
    only: Sequence[CaseKey] | None = None
    """If given, just these cases, whether or not they are above the threshold."""
    while_cases: Sequence[CaseKey] = ()
    """Those of `only` that drop out if they are no case, or are one no longer."""
    snoozed: Sequence[CaseKey] = ()
    taken: Sequence[CaseKey] = ()
    """Colleagues' cases. A key without a subject stands for all the cases of its account."""
    among: Sequence[str] | None = None
    """If given, no other account of the last scoring matches, so the rest need not be read."""
    order: str = "risk"
    rates: Mapping[str, float] = field(default_factory=dict)
    """What one unit of each currency is worth, for the order by what is at stake."""

    @property
    def is_all_open_accounts(self) -> bool:
        filters = (self.search, self.source, self.likely_type, self.reason_code, self.taken)
        narrowed = any(filters) or self.created_after is not None or self.only is not None
        return (self.subject, self.status) == ("account", "open") and not narrowed

    @property
    def parameters(self) -> dict[str, Any]:
        values = dict(vars(self))
        for name in ("only", "while_cases", "snoozed", "taken"):
            values[name] = [list(key) for key in values[name] or ()]
        # That of no named currency comes last, and stands for any other.
        return values | {"rates": sorted(map(list, self.rates.items()), reverse=True)}

    def match(self) -> str:
        """Cypher that yields each `u`, its alert `a` or null, and a `priority`, with repeats."""
        if self.search:
            return f"CALL () {{ {_FOUND} }}"
        parts = self._accounts() if self.subject in ("account", "any") else []
        if self.subject != "account":
            parts.append(self._alerts())
        return f"CALL () {{ {' UNION ALL '.join(parts)} }}"

    def _accounts(self) -> list[str]:
        # The few that have a verdict are quicker to find by its own index.
        can_stop = self.status in ("open", "any") and self.order == "risk"
        above = _ABOVE + _ENOUGH if can_stop else _ABOVE
        above = above if self.among is None else _AMONG
        sources = {None: [above, _OPENED], MODEL: [above]}.get(self.source, [_OPENED])
        if self.source is None and self.only is not None:
            sources = [_LISTED]
        elif self.source is None and self.status != "open":
            sources.append(_JUDGED)
        reopened = {_OPENED: REOPENED, _LISTED: _HAS_REOPENED}
        parts = []
        for source in sources:
            status = STATUSES[self.status]
            if source in reopened and self.status in ("open", "snoozed"):
                status = f"({status} OR {reopened[source]})"
            wanted = self._wanted(status, "account")
            if self.likely_type:
                wanted += " AND u.likely_type = $likely_type"
            parts.append(source.format(wanted=wanted))
        return parts

    def _alerts(self) -> str:
        """Only a model opens them, and they have no likely type."""
        possible = self.source in (None, MODEL) and not self.likely_type
        wanted = self._wanted(ALERT_STATUSES[self.status], "alert")
        return f"""MATCH (a:Alert) WHERE a.subject IN {SUBJECTS[self.subject] if possible else []}
            MATCH (a)<-[:HAS_ALERT]-(u:User) WITH u, a, {_SAID} AS said
            WHERE {wanted} RETURN u, a, a.priority AS priority"""

    def _wanted(self, status: str, case: str) -> str:
        """Cypher for the conditions on a `case` of an account or of an alert."""
        conditions = [status]
        if self.created_after is not None:
            conditions.append(f"{to_micros('u.created_at')} >= $created_after")
        if self.reason_code:
            conditions.append(f"$reason_code IN {'a' if case == 'alert' else 'u'}.reason_codes")
        key = _KEYS[case]
        if self.only is not None:
            conditions.append(f"{key} IN $only")
        conditions.append(f"NOT ({key} IN $snoozed OR {key} IN $taken OR [u.id, '', ''] IN $taken)")
        return " AND ".join(conditions)


def page(graph: Graph, selection: Selection, offset: int, limit: int) -> list[dict[str, Any]]:
    """An alert's row has its own risk, reason and verdict in place of the account's."""
    first = "u.id <> $search, " if selection.search else ""
    if selection.order == "at_stake":
        first += f"{_WORTH} DESC, "
    [found] = graph.run(
        f"""{selection.match()}
        WITH u, a, max(priority) AS priority
        ORDER BY {first}priority DESC, coalesce(a.expected_loss, 0) DESC,
            coalesce(a.risk, 2) DESC, u.id, a.id
        SKIP $offset LIMIT $limit RETURN collect([u.id, a.subject, a.subject_id]) AS cases""",
        **selection.parameters,
        offset=offset,
        limit=limit,
    )
    # This is the same for every selection, so Neo4j plans it only once.
    return graph.run(
        f"""UNWIND $cases AS named MATCH (u:User {{id: named[0]}})
        OPTIONAL MATCH (u)-[:HAS_ALERT]->(a) WHERE [a.subject, a.subject_id] = named[1..]
        WITH u, a, {ACCOUNT} AS account, head(COLLECT {{
            MATCH (u)-[:HAS_REVIEW_STATE]->(s) WHERE s.subject = coalesce(a.subject, 'account')
            AND s.subject_id = coalesce(a.subject_id, '') RETURN {casework.STATE} }}) AS state
        WITH u, a, account {{.*, assignee: state.assignee, claimed_by: state.claimed_by,
            at_stake: {_AT_STAKE}, currency: {_CURRENCY},
            snoozed_until: state.snoozed_until, waiting_since: {timeline.WAITING_SINCE}}} AS account
        RETURN CASE WHEN a IS NULL THEN account ELSE account {{.*, subject: a.subject,
            subject_id: a.subject_id, risk: a.risk, score_kind: a.score_kind, reason: a.reason,
            amount: a.amount, expected_loss: a.expected_loss, reopened: false,
            verdict: {_SAID}, flagged: true, fraud_type: null, likely_type: null, cases: []
        }} END AS row""",
        cases=found["cases"],
    )


def count(graph: Graph, selection: Selection) -> int:
    [row] = graph.run(
        f"""{selection.match()}
        WITH DISTINCT coalesce(a, u) AS found LIMIT $limit RETURN count(found) AS n""",
        **selection.parameters,
        offset=0,
        limit=selection.most_found,
    )
    return int(row["n"])


def beyond_scores(graph: Graph, selection: Selection) -> int:
    """Open accounts, less those above the threshold: cases add; labels and snoozes take away."""
    below = f"({STATUSES['open']} AND NOT coalesce({_IS_ABOVE}, false) OR {REOPENED})"
    below += f" AND NOT {_KEYS['account']} IN $snoozed"
    [row] = graph.run(
        f"""CALL () {{ {_OPENED.format(wanted=below)} }} WITH count(DISTINCT u) AS opened
        RETURN opened - COUNT {{
            MATCH (u:User) USING INDEX u:User(label) WHERE u.label IS NOT NULL AND {_IS_ABOVE}
        }} - COUNT {{
            UNWIND $snoozed AS key MATCH (u:User {{id: key[0]}})
            WHERE key[1] = 'account' AND u.label IS NULL AND {_IS_ABOVE}
        }} AS n""",
        **selection.parameters,
    )
    return int(row["n"])


def flagged_live(graph: Graph, selection: Selection) -> dict[str, bool]:
    """The accounts whose risk a live event may have replaced, and whether each is now above."""
    rows = graph.run(
        f"""MATCH (u:User) WHERE u.flagged_live_at IS NOT NULL
        RETURN toString(u.id) AS user_id, coalesce({_IS_ABOVE}, false) AS is_above""",
        **selection.parameters,
    )
    return {row["user_id"]: row["is_above"] for row in rows}


def sources(graph: Graph) -> list[str]:
    rows = graph.run("MATCH (c:ReviewCase) RETURN DISTINCT c.source AS name ORDER BY name")
    return [row["name"] for row in rows]


def reason_codes(graph: Graph, threshold: float) -> list[str]:
    """Those of the accounts above the threshold and of the alerts, the commonest first."""
    rows = graph.run(
        """CALL () {
            MATCH (u:User) WHERE u.risk > $threshold RETURN u.reason_codes AS codes
            UNION ALL MATCH (a:Alert) RETURN a.reason_codes AS codes
        } UNWIND codes AS code RETURN code, count(*) AS n ORDER BY n DESC, code""",
        threshold=threshold,
    )
    return [row["code"] for row in rows]


def add(graph: Graph, source: str, cases: pl.DataFrame) -> None:
    """Open a case for each `user_id` with no label, with its `reason` and any `priority`."""
    priority = "$priority[i]" if "priority" in cases else "null"
    graph.write(
        f"""MATCH (u:User {{id: $user_id[i]}}) WHERE u.label IS NULL
        MERGE (u)-[:HAS_CASE]->(c:ReviewCase {{source: $source}})
        ON CREATE SET c.opened_at = {casework.NOW}, c.judged_at = u.judged_at
        SET c.reason = $reason[i], c.priority = {priority}""",
        cases,
        source=source,
    )


def add_with_amounts(graph: Graph, source: str, cases: pl.DataFrame) -> None:
    """As `add`, with the `total` of money behind each case, its `currency`, and when it last grew.

    A closed case keeps the total that was cleared, and opens again once that has grown. An account
    that was cleared without such a case gets one if the total grew `at` a later time.
    """
    graph.write(
        f"""MATCH (u:User {{id: $user_id[i]}})
        OPTIONAL MATCH (u)-[:HAS_CASE]->(c:ReviewCase {{source: $source}})
        WITH u, i, c, coalesce(u.label IS NULL OR {REOPENED}, false) AS is_open
        WHERE is_open OR u.label = 'normal' AND CASE
            WHEN c IS NOT NULL AND coalesce(c.currency, '') = coalesce($currency[i], '')
            THEN $total[i] >= $growth * c.amount
            ELSE {from_micros("$at[i]")} > u.labeled_at END
        WITH u, i, is_open AND c IS NOT NULL AS was_open
        MERGE (u)-[:HAS_CASE]->(c:ReviewCase {{source: $source}})
        SET c.reason = $reason[i], c.amount = $total[i], c.currency = $currency[i],
            c.opened_at = CASE WHEN was_open THEN c.opened_at ELSE {casework.NOW} END,
            c.judged_at = CASE WHEN was_open THEN c.judged_at ELSE u.judged_at END,
            c.reopened_at_revision = CASE u.label WHEN 'normal' THEN coalesce(u.revision, 0) END""",
        cases.select("user_id", "reason", "total", "currency", "at"),
        source=source,
        growth=GROWTH_TO_REOPEN,
    )


def with_amounts(graph: Graph) -> list[dict[str, Any]]:
    """The open cases that `add_with_amounts` made."""
    return graph.run(
        f"""MATCH (c:ReviewCase)<-[:HAS_CASE]-(u:User)
        WHERE c.amount IS NOT NULL AND (u.label IS NULL OR {REOPENED})
        RETURN c {{.source, .amount, .currency, user_id: u.id, idle: u.idle_since IS NOT NULL}}
            AS row"""
    )


def set_priorities(graph: Graph, rows: pl.DataFrame) -> None:
    graph.write(
        """MATCH (:User {id: $user_id[i]})-[:HAS_CASE]->(c:ReviewCase {source: $source[i]})
        SET c.priority = $priority[i]""",
        rows,
    )


def withdraw(graph: Graph, keep: list[str]) -> None:
    """Remove the undecided cases of every source but these."""
    graph.run(
        f"""MATCH (c:ReviewCase)<-[:HAS_CASE]-(u:User)
        WHERE NOT c.source IN $keep AND (u.verdict IS NULL OR {REOPENED}) DETACH DELETE c""",
        keep=keep,
    )
