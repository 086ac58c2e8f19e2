"""One spelling for each entity, so that accounts which share it are seen to."""

import ipaddress
import re
from collections.abc import Callable
from contextlib import suppress
from functools import lru_cache

import polars as pl

from tipoff.inputs.values import FEW
from tipoff.inputs.values.cards import card_numbers
from tipoff.inputs.values.cells import GAPS, without
from tipoff.inputs.values.phones import normalized_phones
from tipoff.inputs.values.texts import (
    distinct,
    is_among,
    lowercase,
    matches,
    shortened,
    substituted,
)
from tipoff.settings.reading import ReadingSettings

LONGEST = 1_000
"""Characters of a value. Neo4j's index takes no more than 8 KiB."""
PLACEHOLDERS = (*GAPS, "", "::", "-1", "[object object]", "{}", "[]")
FILLER = (
    r"^[(\[<]?(unknown|not[ _-]?(set|available|provided|found|applicable)|redacted|unset|empty"
    r"|default|none|null|nil|anonymous|no[ _-]?(data|value|device|email|phone))[)\]>]?$"
    r"|^[0 .:+-]{2,}$|^[f:-]{12,}$|^[*x•●# -]{4,}$|^02(:00){5}$"
    r"|^0123456789abcdef$|^9774d56d682e549c$"
)
"""What phones send in place of an id that they withhold, and forms in place of a value."""
NO_MAILBOX = r"^(no-?reply|do-?not-?reply|no-?e?mail|none|null|unknown|guest|test)@|[*•●]"
LOOPBACK = r"^(127\.\d+\.\d+\.\d+|\[?::1\]?|::ffff:127\.[\d.]+|localhost|0\.0\.0\.0)(:\d+)?$"
MASKED = (
    r"^[\w ]*?(?:[*•●#][ -]?){2,}[ -]*\d*$|^[\d -]*(?:[xX][ -]?){4,}\d*$|(?i:ending (in )?)\d{4}$"
)
ENDS = r"^(?<first>\d{6})\d{0,2}\D+(?<last>\d{4})$"
STREET_WORDS = {
    "street": "st",
    "avenue": "ave",
    "road": "rd",
    "boulevard": "blvd",
    "drive": "dr",
    "lane": "ln",
    "apartment": "apt",
    "suite": "ste",
}

Normalizer = Callable[[pl.Series, ReadingSettings], pl.Series]


def normalized_kinds(kinds: pl.Series) -> pl.Series:
    if len(kinds) <= FEW and all(re.fullmatch("[a-z_]*", kind or "") for kind in kinds.to_list()):
        return kinds
    names = kinds.drop_nulls().unique()
    tidy = names.str.normalize("NFC").str.strip_chars().str.to_lowercase()
    tidy = tidy.str.replace_all(r"[\s\p{Cc}]+", "_")
    tidy = tidy.replace("e-mail", "email")
    return kinds if (tidy == names).all() else kinds.replace(names, tidy)


def normalized(kinds: pl.Series, values: pl.Series, settings: ReadingSettings) -> pl.Series:
    """Each value as its kind is written. A placeholder, which ties nobody, becomes null."""
    if len(names := distinct(kinds)) == 1 and not kinds.has_nulls():
        return normalized_values(names[0], values, settings).alias("value")
    rows = pl.DataFrame({"kind": kinds, "value": values}).with_row_index()
    parts = [
        part.with_columns(value=normalized_values(str(kind), part["value"], settings))
        for (kind,), part in rows.partition_by("kind", as_dict=True).items()
    ]
    return pl.concat([rows.clear(), *parts]).sort("index")["value"]


def normalized_values(kind: str, values: pl.Series, settings: ReadingSettings) -> pl.Series:
    if matches(values, r"[^!-~]").any():
        values = values.str.normalize("NFKC").str.replace_all(r"[\s\p{Cc}]+", " ")
        values = values.str.strip_chars()
    gaps = [*PLACEHOLDERS, *(gap.lower() for gap in settings.missing_values)]
    lower = lowercase(values)
    values = without(values, is_among(lower, gaps) | matches(lower, FILLER))
    values = substituted(values, r"^(\d+)\.0$", "$1")  # pandas writes so in a column with a blank
    if len(cards := card_numbers(values)):
        values = values.replace(cards, cards.str.replace_all(r"\D", ""))
    return shortened(_normalizer(kind)(values, settings), LONGEST)


def is_card_kind(kind: str) -> bool:
    return _normalizer(kind) is _card


def is_phone_kind(kind: str) -> bool:
    return _normalizer(kind) is _phone


def is_contact_kind(kind: str) -> bool:
    """Whether it is one of e-mail addresses, IP addresses or phone numbers."""
    return _normalizer(kind) in (_email, _ip, _phone)


@lru_cache(256)
def _normalizer(kind: str) -> Normalizer:
    words = re.split(r"[\W_]+", kind)
    return next((NORMALIZERS[word] for word in NORMALIZERS if word in words), _any)


def _any(values: pl.Series, _: ReadingSettings) -> pl.Series:
    """Lower case, except for a random token such as Stripe's, in which case is information."""
    lower = lowercase(values)
    if (lower == values).all():
        return values
    is_token = (
        matches(values, r"[0-9A-Za-z]{14}")
        & matches(values, r"[a-z][0-9]*[A-Z].*[a-z][0-9]*[A-Z]")
        & matches(values, r"[0-9]")
        & ~matches(values, r"^(0x)?[0-9a-fA-F]+$")
    )
    return values.zip_with(is_token.fill_null(False), lower) if is_token.any() else lower


def _email(values: pl.Series, _: ReadingSettings) -> pl.Series:
    """ann+shop@ reaches ann@, and Gmail ignores dots."""
    address = substituted(lowercase(values), r"^(?:mailto:|.*<)([^<>]+)>?$", "$1")
    address = substituted(address, r"^([^+@]+)\+[^@]*@", "$1@")
    address = without(address, matches(address, NO_MAILBOX))
    if not (is_gmail := matches(address, r"@(gmail|googlemail)\.com$")).any():
        return address
    name = address.str.replace(r"@.*", "").str.replace_all(".", "", literal=True)
    return (name + "@gmail.com").zip_with(is_gmail.fill_null(False), address)


def _phone(values: pl.Series, settings: ReadingSettings) -> pl.Series:
    return _any(normalized_phones(values, settings.phone_country_code), settings)


def client_addresses(values: pl.Series) -> pl.Series:
    """The first of a proxy's list. A loopback address is the proxy's own, and becomes null."""
    if not matches(values, f",|{LOOPBACK}").any():
        return values
    first = values.str.replace(r"\s*,.*", "")
    return without(first, matches(first, LOOPBACK))


def _ip(values: pl.Series, settings: ReadingSettings) -> pl.Series:
    values = substituted(client_addresses(values), r"^(\d+\.\d+\.\d+\.\d+)(?::\d+|/32)$", "$1")
    if (is_long := matches(values, ":")).any():
        long = values.filter(is_long).unique()
        values = values.replace(long, list(map(_ipv6, long)))
    return _any(values, settings)


def _ipv6(text: str) -> str:
    with suppress(ValueError):
        address = ipaddress.IPv6Address(re.sub(r"^\[|\](:\d+)?$|/128$", "", text))
        return str(address.ipv4_mapped or address)
    return text


def _card(values: pl.Series, settings: ReadingSettings) -> pl.Series:
    """A masked number is kept if it shows the issuer too. Strangers share the last digits."""
    cards = _any(values, settings)
    if (is_number := matches(values, r"^[\d .-]{13,}$")).any():
        cards = substituted(values, r"\D", "", every=True).zip_with(
            is_number.fill_null(False), cards
        )
    if not (is_masked := matches(values, MASKED)).any():
        return cards
    ends = values.str.replace_all("[ -]", "").str.extract_groups(ENDS).struct.unnest()
    return (ends["first"] + "******" + ends["last"]).zip_with(is_masked.fill_null(False), cards)


def _iban(values: pl.Series, _: ReadingSettings) -> pl.Series:
    values = without(values, matches(values, MASKED))
    return substituted(lowercase(values), "[ -]", "", every=True)


def _address(values: pl.Series, settings: ReadingSettings) -> pl.Series:
    """A value without a space is no postal address, but perhaps a wallet's."""
    postal = values.str.to_lowercase().str.replace_all(r"[.,;# ]+", " ").str.strip_chars()
    for word, short in STREET_WORDS.items():
        postal = postal.str.replace_all(rf"\b{word}\b", short)
    is_postal = values.str.contains(" ", literal=True).fill_null(False)
    return postal.zip_with(is_postal, _any(values, settings))


NORMALIZERS: dict[str, Normalizer] = {
    "email": _email,
    **dict.fromkeys(("phone", "mobile", "telephone", "msisdn"), _phone),
    "ip": _ip,
    **dict.fromkeys(("card", "cards", "pan", "cc", "creditcard"), _card),
    **dict.fromkeys(("iban", "bank"), _iban),
    "address": _address,
}
"""By a word of the kind. The first that is there counts, so `ip_address` is an IP address."""
