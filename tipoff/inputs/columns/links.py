"""Columns of users, activity and transfers that name an entity, such as a device or a card."""

import logging
import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cache
from typing import NamedTuple

import polars as pl

from tipoff.inputs import limits
from tipoff.inputs.checks.odd_rows import without_rows
from tipoff.inputs.columns.synonyms import loose, title_words, words
from tipoff.inputs.raw_table import MisfitError, Origin, RawTable, as_text, is_plain, quoted, refuse
from tipoff.inputs.tables import ENTITY, HOLDER
from tipoff.inputs.values.cards import holds_card_numbers
from tipoff.inputs.values.cells import without, without_gaps
from tipoff.inputs.values.entities import normalized, normalized_kinds, normalized_values
from tipoff.inputs.values.ids import RUINED
from tipoff.inputs.values.texts import (
    matches,
    substituted,
)
from tipoff.settings.reading import ReadingSettings
from tipoff.words import listing

log = logging.getLogger(__name__)

TITLES = {
    "device": "device_id device_uuid device_fingerprint device_hash visitor_id advertising_id "
    "idfa idfv android_id imei fingerprint device",
    "card": "card_fingerprint card_id card_token card_hash card_number card_num card_no cc_num "
    "cc_number credit_card_number credit_card card",
    "merchant": "merchant_id merchant merchant_name",
    "phone": "phone phone_number phone_no mobile mobile_number mobile_phone telephone tel msisdn",
    "ip": "ip ip_address ip_addr remote_addr",
    "email": "email email_address",
    "address": "address street_address home_address postal_address billing_address "
    "shipping_address delivery_address street address_1 address_line_1 street_1",
    "bank_account": "iban bank_account bank_account_number",
}
KNOWN_LINKS = ("email", "ip", "merchant")
"""The tables' own columns that give links."""
ONE_COLUMN = ("device", "card", "merchant")
"""Two columns of these name the same thing in two ways, so only the first above is used."""
ONLY_AS_THE_WHOLE_TITLE = {"device", "card", "fingerprint", "merchant", "address", "mobile", "tel"}
ANOTHER_PARTY = {
    *("to", "target", "dest", "dst", "destination", "receiver", "recipient", "payee"),
    *("beneficiary", "counterparty", "merchant", "server", "support", "referrer", "inviter"),
    *("creditor", "bene", "receiving", "seller", "vendor", "supplier", "store", "shop", "terminal"),
}
SHAPES = {
    "merchant": r"\S",
    "ip": r"\d[.:]|::|^\w{8,}$",
    "email": "@",
    "address": r"\d|\S \S+ \S",
    "phone": r"\d.*\d.*\d",
}
IDENTIFIER = r"^\S*\d\S*$|^[\d\s*xX]+$|^[A-Z]{2}\d\d[\w ]+$|^\w{16,}$"
"""Unlike `ios`, `Pixel 8` or `visa`, which are categories under the title `device` or `card`."""
NO_CARD = r"^\d{1,4}(\.0)?$|^-?\p{Sc}|^\d+[.,]\d\d$"
"""Under the title `card`: which of the user's cards it was, its last digits, or an amount."""
STREET = r"(?i)address[\W_]*(line[\W_]*)?1?$|street[\W_]*(address|1)?$"
REST_OF_AN_ADDRESS = (
    "address_2 address_line_2 street_2",
    "city town",
    "zip zip_code postcode postal_code",
)
WITHOUT_A_TOWN = r"(?i)^\d+\w? [^,\d]+ (st(reet)?|r(oa)?d|ave(nue)?|lane|ln|dr(ive)?|blvd|way)\.?$"


class Entities(NamedTuple):
    """The normalized values of a link column, which is the `number`-th of its kind."""

    kind: str
    number: int
    values: pl.Series

    def as_column(self) -> pl.Series:
        return self.values.alias(f"{ENTITY}{self.kind}" + f"_{self.number}" * (self.number > 1))


def link_kinds(raw: RawTable, titles: Sequence[str], known: Mapping[str, str]) -> dict[str, str]:
    """Each link column's kind, by its title. `known` are the columns whose kind is settled."""
    chosen = {loose(title): kind for title, kind in raw.settings.link_columns.items()}
    plain = [title for title in titles if is_plain(raw.cells[title])]
    kinds = {title: chosen.get(loose(title), kind) for title, kind in known.items()}
    kinds |= {title: chosen[loose(title)] for title in plain if loose(title) in chosen}
    endings = {title: _endings(title) for title in sorted(plain, key=len) if title not in kinds}
    for kind, usual in TITLES.items():
        for title in (t for word in usual.split() for t in endings if loose(word) in endings[t]):
            is_wanted = kind not in ONE_COLUMN or kind not in kinds.values()
            if is_wanted and title not in kinds and _fits(raw, title, kind):
                kinds[title] = kind
    if "card" not in kinds.values():
        unnamed = [title for title in plain if title not in kinds and holds_cards(raw, title)]
        kinds |= dict.fromkeys(unnamed[:1], "card")
    kinds = {title: kind for title, kind in kinds.items() if kind}
    if news := [title for title in kinds if title not in known]:
        named = listing(f"{quoted(title)} as {kinds[title]}" for title in news)
        log.warning(
            f"{raw.name}: read as links between accounts: {named}. "
            "[link_columns] in tipoff.toml adds or removes such columns."
        )
    return kinds


def holds_cards(raw: RawTable, title: str) -> bool:
    cells = raw.cells[title]
    return is_plain(cells) and holds_card_numbers(_sample(raw, title))


def has_values(raw: RawTable, title: str) -> bool:
    return not _sample(raw, title).is_empty()


def entities_of(raw: RawTable, kinds: Mapping[str, str]) -> list[Entities]:
    found, seen = [], Counter[str]()
    for title, name in kinds.items():
        kind = _normalized_kind(name)
        seen[kind] += 1
        cells = _exact_cells(raw, title)
        cells = _with_towns(raw, cells) if kind == "address" else cells
        values = normalized_values(kind, cells, raw.settings)
        found.append(Entities(kind, seen[kind], values))
    return found


def links_of(columns: Sequence[Entities], rows: pl.DataFrame) -> pl.DataFrame:
    """A link for each of the table's `rows` and link columns. In a transfer it is the source's."""
    owner = next(name for name in (HOLDER, "source", "user_id") if name in rows)
    uses = [rows[owner].alias("user_id"), *([rows["time"]] if "time" in rows else [])]
    links = pl.DataFrame()
    for kind, number, values in columns:
        ids = [rows["event_id"] + f" ({kind} {number})"] if "event_id" in rows else []
        kinds = pl.Series("kind", [kind]).new_from_index(0, len(rows))
        links = links.vstack(pl.DataFrame([*uses, *ids, kinds, values.alias("value")]))
    if any(each.number > 1 for each in columns):  # a billing address may be the shipping one too
        row = pl.int_range(pl.len()) % max(len(rows), 1)
        links = links.filter(pl.struct(row.alias("row"), "kind", "value").is_first_distinct())
    return links.drop_nulls("value") if links["value"].has_nulls() else links


def links_of_signups(users: pl.DataFrame, settings: ReadingSettings) -> pl.DataFrame:
    """Those of the `email` and `ip` of users that are already stored."""
    chosen = {loose(title): kind for title, kind in settings.link_columns.items()}
    users = pl.concat(
        [users, pl.DataFrame(schema=dict.fromkeys(("email", "ip"), pl.String))], how="diagonal"
    )
    raw = replace(RawTable.of(Origin("users", "", len(users)), users), settings=settings)
    kinds = {title: chosen.get(title, title) for title in ("email", "ip")}
    return links_of(entities_of(raw, kinds), users.select("user_id")).remove(pl.col("kind") == "")


def normalized_links(rows: pl.DataFrame, settings: ReadingSettings) -> pl.DataFrame:
    """The rows of a links table, without those that name no entity."""
    kinds = normalized_kinds(rows["kind"])
    if kinds.n_unique() > limits.LINK_KINDS:
        cause = (
            f"there are {kinds.n_unique():,} kinds of link, and the limit is {limits.LINK_KINDS}"
        )
        remedy = "A kind is a word such as card or device. Are kind and value the right columns?"
        refuse("links", cause, remedy, MisfitError)
    cells = substituted(rows["value"], "^'", "")
    is_ruined = matches(cells, RUINED)
    values = normalized(kinds, without(cells, is_ruined), settings)
    is_lost = (cells == "") | is_ruined
    cause = "Check which column is the value, and export it as text."
    is_misread = not settings.allow_row_loss and (
        is_lost.sum() * 2 > len(rows) or not values.count()
    )
    return without_rows(
        "links",
        rows.with_columns_seq(kind=kinds, value=values),
        values.is_null(),
        "with a blank, placeholder or rounded value",
        cause if is_misread else None,
    )


@cache
def _normalized_kind(name: str) -> str:
    return str(normalized_kinds(pl.Series([name])).item())


def _exact_cells(raw: RawTable, title: str) -> pl.Series:
    cells = substituted(as_text(raw.cells[title]), "^'", "")
    is_ruined = matches(cells, RUINED)
    if ruined := int(is_ruined.sum()):
        log.warning(
            f"{raw.name}: values of column {quoted(title)} that have lost digits, as numbers "
            f"in a spreadsheet do ({ruined:,}), are not used as links."
        )
    return without(cells, is_ruined)


def _with_towns(raw: RawTable, streets: pl.Series) -> pl.Series:
    """With the rest of each address, from columns that begin as this one: `billing_city` for
    `billing_street`. A street without its town ties nobody, since every town has a Main Street.
    """
    prefix = loose(re.sub(STREET, "", streets.name))
    rests = {
        loose(t).removeprefix(prefix): t for t in raw.cells.columns if loose(t).startswith(prefix)
    }
    rests = {rest.removeprefix("address") or rest: title for rest, title in rests.items()} | rests
    titles = [
        next((t for r, t in rests.items() if r in words(usual)), None)
        for usual in REST_OF_AN_ADDRESS
    ]
    parts = [as_text(raw.cells[t]).str.strip_chars("' ").replace("", None) for t in titles if t]
    has_town = pl.repeat(False, len(streets), eager=True)
    for part in parts[bool(titles[0]) :]:
        has_town |= part.is_not_null()
    is_street = streets.str.contains(WITHOUT_A_TOWN) | ("street" in loose(streets.name))
    is_postal = streets.str.contains(r"\d.* \S|\S \d") & ~streets.str.contains(r",.*\d{4}")
    joined = pl.select(
        pl.concat_str([streets, *parts], separator=" ", ignore_nulls=True)
    ).to_series()
    alone = without(streets, is_street & ~streets.str.contains(","))
    return joined.zip_with((has_town & is_postal).fill_null(False), alone)


def _endings(title: str) -> set[str]:
    """`last_login_ip` and `context.device.id` end in a usual title. So does `payee_email`, but
    that entity is another party's.
    """
    parts = title_words(title)
    endings = {"".join(parts[-n:]) for n in (1, 2, 3)} - ONLY_AS_THE_WHOLE_TITLE
    return {loose(title)} if ANOTHER_PARTY & set(parts) else {loose(title), *endings}


def _fits(raw: RawTable, title: str, kind: str) -> bool:
    sample = _sample(raw, title)
    if sample.is_empty() or loose(title).endswith("id"):
        return not sample.is_empty()
    if kind == "card" and sample.str.contains(NO_CARD).all():
        return False
    is_flag = sample.is_in(["0", "1"]).all()
    return not is_flag and sample.str.contains(SHAPES.get(kind, IDENTIFIER)).sum() * 2 > len(sample)


def _sample(raw: RawTable, title: str) -> pl.Series:
    cells = as_text(raw.cells[title].drop_nulls().head(1_000)).str.strip_chars("' \t")
    return without_gaps(raw, cells.replace("", None)).drop_nulls()
