"""Password hashes, tokens, keys and identity numbers, known by their title or by their shape."""

import re

import polars as pl

from tipoff.cards import masked
from tipoff.inputs.columns.synonyms import title_words
from tipoff.inputs.values.cards import all_masked
from tipoff.inputs.values.texts import (
    substituted,
)

SHAPE = "|".join(
    (
        r"\$(?:2[abxy]?|[1567y]|argon2\w*|scrypt|pbkdf2[\w-]*|apr1)\$\S{8,}|\$[PHS]\$[\w./]{31,}",
        r"\b(?:pbkdf2\w*|bcrypt\w*|scrypt|argon2\w*|SCRAM-SHA-\d+)[$:]\S{8,}",
        r"\b(?:sha1|sha256|md5)\$\S+\$\S+|\bmd5[0-9a-f]{32}\b|\*[0-9A-F]{40}\b",
        r"\{(?i:s?sha\d*|s?md5|crypt|bcrypt|scrypt|pbkdf2\w*|argon2)\}\S{8,}",
        r"\bAQAAAA[\w+/]{60,}=*",  # ASP.NET Identity
        r"\beyJ[\w-]{8,}\.[\w-]{8,}\.[\w-]*|otpauth://\S+",
        r"\b(?:[sr]k_(?:live|test)_|gh[pousr]_|xox[abprs]-|ya29\.)[\w-]{12,}|\bAKIA[A-Z0-9]{16}\b",
        r"\b[0-8]\d\d-\d\d-\d{4}\b",  # a Social Security number
        r"-----BEGIN [A-Z ]*PRIVATE KEY-----[^-]*",
        r'"\w*(?i:password|password_?hash|secret|secret_?(?:data|key)|salt|token)": ?"[^"]{8,}',
    )
)
SEED = r"^(?:[A-Z2-7]{16}|[A-Z2-7]{26}|[A-Z2-7]{32})=*$"
BASE64 = r"^[\w+/-]{6,}={1,2}$"
PASSWORD = re.compile(r"pass(word|wd|phrase|code)|\b(pwd?|pass|pin(?! code)|cvv|cvc)(hash|\b)")
CREDENTIAL = re.compile(
    r"\b(salt|secrets?|otp|totp|hotp|mfa|credentials?|cookie|jwt)\b|two ?factor|tokens?\b"
    r"|\b(api|private|access|auth|activation|session|signing|encryption|reset) ?key"
    r"|\b(recovery|backup|reset|verification|confirmation|security|auth) ?(code|answer|stamp)"
    r"|^(hash|digest|seed)$"
)
IDENTITY = re.compile(
    r"\b(ssn|itin|nino|cpf|curp|aadhaa?r|bsn|pesel|dni|nric|personnummer|isikukood|steuer ?id"
    r"|passport|social ?(security|insurance)|national ?(id|identity|identification|insurance)"
    r"|(tax|taxpayer|government|gov) ?(id|identification|number|no)|driv(ers?|er s|ing) ?licen[cs]e"
    r"|(id|identity) ?(card|document)|maiden ?name)(number|num|no)?\b|^(sin|tin)$"
)
ABOUT_A_DOCUMENT = re.compile(
    r"\b(at|on|date|type|status|country|state|issuer|expiry|expires|verified|provided|has|is)\b"
)
ABOUT_IT = re.compile(
    r"\b(at|on|date|time|count|length|strength|score|commonality|type|method|algorithm|enabled"
    r"|required|status|id|changed|changes|resets|attempts|has|is|uses)\b"
)
"""`password_changed_at` and `mfa_enabled` are facts about a secret, and no secrets."""
OF_AN_ENTITY = re.compile(r"\b(card|device|payment)\b")
REMOVED = "[secret]"
SAMPLE = 1_000


def holds_secrets(cells: pl.Series) -> bool:
    """Whether a column of text is one of secrets, by its title or by most of its values."""
    title = " ".join(title_words(cells.name))
    values = cells.drop_nulls().head(SAMPLE).str.strip_chars("' ")
    values = values.filter(~values.str.contains(r"(?i)^(|null|\\+n|none|nan|\[\]|\{\})$"))

    def mostly(pattern: str) -> bool:
        return values.str.contains(pattern).sum() * 2 > len(values)

    if mostly(SHAPE) or (mostly(SEED) and mostly(r"[A-Z].*[2-7].*[A-Z]")):
        return True
    if title == "column":  # of a file with no header
        return mostly(BASE64) or mostly(r"^([0-9a-f]{40}|[0-9a-f]{64}|[0-9a-f]{128})$")
    if mostly(r"(?i)^(\d{1,2}|true|false|t|f|yes|no|\d{4}-\d\d-\d\d.*)$"):
        return False
    if names_identity_number(cells.name):
        return mostly(r"\d") or "maiden" in title
    if ABOUT_IT.search(title) or OF_AN_ENTITY.search(title):
        return False
    is_random = values.n_unique() * 2 > len(values) and mostly(r"^\S{6}")
    is_random &= "tokens" not in title or not mostly(r"^[\d.]+$")  # as of a balance
    if PASSWORD.search(title):
        return bool(re.search(r"password|passwd|cv[vc]", title)) or values.n_unique() * 2 > len(
            values
        )
    return is_random and bool(CREDENTIAL.search(title))


def names_identity_number(title: str) -> bool:
    """As `ssn` and `passport_number` do, and `passport_country` does not."""
    words = " ".join(title_words(title))
    return bool(IDENTITY.search(words)) and not ABOUT_A_DOCUMENT.search(words)


def redacted(text: str) -> str:
    """Fit to be stored and shown: valid Unicode, with no secret or card number of a known shape."""
    valid = re.sub("[\ud800-\udfff]", "\N{REPLACEMENT CHARACTER}", text)
    return masked(re.sub(SHAPE, REMOVED, valid))


def all_redacted(cells: pl.Series) -> pl.Series:
    return all_masked(substituted(cells, SHAPE, REMOVED, every=True))
