"""The reasons that name other accounts: known fraud nearby, and those that share an entity."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

from tipoff.detectors.accounts.reasons.mentions import Evidence, Mention
from tipoff.detectors.accounts.reasons.wording import Row, Wording
from tipoff.detectors.facts import ACCOUNT_SLOT, Fact, is_telling
from tipoff.engine.history import DIRECTIONS
from tipoff.engine.moments import PATHS
from tipoff.engine.timelines import LATEST

TIES, ON_ENTITY = "known_fraud.ties", "known_fraud.on_entity:"
MIN_FRAUD_SHARE = 0.02
"""Any busy account has some fraud among its ties."""


class Said(NamedTuple):
    fact: Fact
    mentions: tuple[Mention, ...] = ()


def naming(code: str, words: str, found: Evidence | None) -> Said:
    if found is None:
        return Said(Fact(code, f"{words}."))
    return Said(Fact(code, f"{words}: {found.names}.", found.named), found.mentions)


def near_fraud(wording: Wording, row: Row, evidence: Mapping[str, Evidence]) -> Iterator[Said]:
    """The closest first. Without `evidence`, they give counts and no names."""
    on_entities = [name for name in row if name.startswith(ON_ENTITY) and row[name]]
    for column in sorted(on_entities, key=lambda name: -row[name]):
        if said := _on_entity(wording, row, column, evidence.get(column)):
            yield said
            break
    if row.get(TIES):
        usual = max(_usual(wording, row, f"known_fraud.share:{way}") for way in DIRECTIONS)
        if row[TIES] / row["known_fraud.neighbors"] > max(usual, MIN_FRAUD_SHARE):
            yield _tied(wording, row, evidence.get(TIES))
    paths = [
        found
        for path in map("-".join, PATHS)
        if (found := evidence.get(f"known_fraud.count:{path}"))
        and _is_unusual(wording, row, f"known_fraud.share:{path}")
    ]
    if paths:
        best = max(paths, key=lambda each: each.accounts**2 / each.among)
        named = best.named * best.words.count(ACCOUNT_SLOT)
        yield Said(Fact("fraud_two_steps_away", best.words, named), best.mentions)


def _on_entity(wording: Wording, row: Row, column: str, found: Evidence | None) -> Said | None:
    share = column.replace(ON_ENTITY, "known_fraud.entity_share:")
    if not _is_unusual(wording, row, column) and not _is_unusual(wording, row, share):
        return None
    if found is None:
        # No entity of this kind has more users than the most shared one.
        others = row.get(column.replace(ON_ENTITY, "entities.most_shared:"))
        if others is None or not is_telling(row[column], others):
            return None
        return naming("entity_used_by_fraud", wording.statement(column, row), None)
    words = wording.statement(column, {column: found.accounts})
    if found.among > found.accounts:
        words += f" (of {found.among:,} other users)"
    return naming("entity_used_by_fraud", words, found)


def _tied(wording: Wording, row: Row, found: Evidence | None) -> Said:
    verb = found.words if found and found.words else "Is tied to"
    words = wording.statement(TIES, row, f"{verb} {{value}} accounts known to be fraud")
    if (neighbors := row["known_fraud.neighbors"]) > row[TIES]:
        words += f" (of {'at least ' * (neighbors >= LATEST)}{neighbors:,.0f} that it deals with)"
    return naming("tied_to_fraud", words, found)


def _is_unusual(wording: Wording, row: Row, column: str) -> bool:
    return (row.get(column) or 0) > _usual(wording, row, column)


def _usual(wording: Wording, row: Row, column: str) -> float:
    """The most that most normal accounts have."""
    usual = wording.usual_range(column, row)
    return 0.0 if usual is None else usual[-1]
