"""What ties a ring, in one sentence and in detail."""

from dataclasses import dataclass

from tipoff.clock import DAY, SECOND
from tipoff.detectors.facts import ACCOUNT_SLOT, Fact
from tipoff.words import count, entity_noun, listing, printable, time_span

CODES = {
    "ring_shared_entity": "Members share cards, devices or other entities that few others use.",
    "ring_shared_counterparty": "Members deal with the same outside accounts, as few others do.",
    "ring_payments_within": "Members pay one another.",
    "ring_contacts_within": "Members have contacts among themselves, and few others.",
    "ring_same_targets_same_time": "Members acted on the same targets at the same times.",
    "ring_signup_batch": "Members signed up in one scripted batch.",
    "ring_known_fraud": "Some members are labeled fraud.",
}
WORDS = {
    "shared_entity": ("share {things}", "{who} {sharing}{named}."),
    "shared_counterparty": (
        "deal with the same outside {accounts}",
        "{who} are linked by {outsiders} that few others deal with{named}.",
    ),
    "payments_within": ("pay one another", "{who} are linked by {payments} among themselves."),
    "contacts_within": (
        "are linked by contacts",
        "{who} are linked by {contacts} among themselves.",
    ),
    "same_targets_same_time": (
        "act on the same targets at the same times",
        "{who} acted on the same {targets} within an hour of one another.",
    ),
    "signup_batch": ("signed up in a scripted batch", "{who} signed up in a scripted batch."),
}
"""For each kind of tie, its clause in the summary and its reason."""
NAMED = 3
MAX_TIES = 3
TOGETHER = 30 * DAY


@dataclass(frozen=True)
class TieSummary:
    code: str
    kind: str
    """Of the entities that are shared."""
    accounts: int
    number: int
    """Of entities, counterparties, payments, contacts or targets."""
    named: list[tuple[str, int]]
    """The entities or counterparties that the most members have, with how many."""


@dataclass(frozen=True)
class RingSummary:
    size: int
    made_within: int | None
    """Microseconds from the creation of its first member to that of its last."""
    known_fraud: int
    ties: list[TieSummary]
    """The strongest first."""


def ties(ring: RingSummary) -> str:
    """As in "14 accounts, made within 2 days, share 3 cards."."""
    made = ring.made_within
    when = f", made within {time_span(made / SECOND)}," if made and made <= TOGETHER else ""
    main = [tie for tie in ring.ties if 2 * tie.accounts > ring.size]
    clauses = [WORDS[tie.code][0].format(**_parts(tie, ring)) for tie in (main or ring.ties)[:2]]
    if len(clauses) == 2 and all(clause.startswith("share ") for clause in clauses):
        clauses[1] = clauses[1].removeprefix("share ")
    who = f"{count(ring.size, 'account')}{when}"
    return f"{who} {listing(clauses)}." if main else f"Some of these {who} {listing(clauses)}."


def reasons(ring: RingSummary) -> list[Fact]:
    facts = [
        Fact(
            f"ring_{tie.code}", WORDS[tie.code][1].format(**_parts(tie, ring)), _named_accounts(tie)
        )
        for tie in ring.ties[:MAX_TIES]
    ]
    if ring.known_fraud:
        verb = "is" if ring.known_fraud == 1 else "are"
        sentence = f"{_who(ring.known_fraud, ring)} {verb} labeled fraud."
        facts.append(Fact("ring_known_fraud", sentence))
    return facts


def _named_accounts(tie: TieSummary) -> list[str]:
    return [name for name, _ in tie.named] if tie.code == "shared_counterparty" else []


def _parts(tie: TieSummary, ring: RingSummary) -> dict[str, str]:
    names = [
        (ACCOUNT_SLOT if _named_accounts(tie) else printable(name))
        + (f" ({users} members)" if tie.number > 1 else "")
        for name, users in tie.named
    ]
    opening = ", above all" if tie.number > len(names) else ":"
    noun = entity_noun(tie.kind)
    shared = count(tie.number, f"shared {noun}")
    return {
        "who": _who(tie.accounts, ring),
        "things": _entities(tie.number, tie.kind),
        "sharing": f"share one {noun}" if tie.number == 1 else f"are linked by {shared}",
        "named": f"{opening} {listing(names)}" if names else "",
        "accounts": "account" if tie.number == 1 else "accounts",
        "outsiders": count(tie.number, "outside account"),
        **{f"{each}s": count(tie.number, each) for each in ("payment", "contact", "target")},
    }


def _who(members: int, ring: RingSummary) -> str:
    return f"All {members}" if members == ring.size else f"{members} of the {ring.size}"


def _entities(number: int, kind: str) -> str:
    noun = entity_noun(kind)
    return f"one {noun}" if number == 1 else count(number, noun)
