"""From the bytes of a text file to UTF-8 with plain line ends. A clean file is left as it is."""

import codecs
import logging
import re
import tempfile
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import product
from typing import IO

import chardet

from tipoff.inputs import limits
from tipoff.inputs.raw_table import RawTable, quoted, refuse

log = logging.getLogger(__name__)

WESTERN = "cp1252"
ENCODINGS = (
    *("utf-16", "utf-16-le", "utf-16-be", "utf-32", "utf-32-le", "utf-32-be"),
    *(WESTERN, "cp1250", "cp1251", "cp1253", "cp1254", "cp1255", "cp1256", "cp1257", "cp874"),
    *("cp932", "gb18030", "cp949", "cp950"),
)
WORD = rb"[@-~\x80-\xff]{2,}"
MAX_WORDS = 2_000
WESTERN_ABOVE, OTHER_BELOW = 0.7, 0.25
"""How well Western European text, which is the commonest, fits beside the best code page.
Between the two, only the user can tell."""
TIED = 0.99
DAMAGED = "\ufdd0"
"""Stands for bytes that are no text. Unicode reserves it for such private uses."""
codecs.register_error("tipoff-mark", lambda error: (DAMAGED, getattr(error, "end", 0)))


@dataclass(frozen=True)
class Text:
    """A file whose lines end in LF or CRLF, and which is presumed to be UTF-8."""

    name: str
    content: IO[bytes]
    encoding: str
    size: int
    lines: int
    has_quotes: bool
    has_returns: bool
    is_damaged: bool = False

    def rewound(self) -> IO[bytes]:
        # Polars reads from the descriptor, whose position Python's buffer may have left elsewhere.
        self.content.seek(0, 2)
        self.content.seek(0)
        return self.content

    def read_lines(self) -> Iterator[str]:
        content = self.rewound()
        if content.read(3) != codecs.BOM_UTF8:
            content.seek(0)
        return (line.decode().replace("\r\n", "\n") for line in iter(content.readline, b""))


def read_text(
    name: str, content: IO[bytes], declared: str | None, parse: Callable[[Text], RawTable]
) -> RawTable:
    """UTF-8 is presumed until `parse` meets other bytes, so that a clean file is read just once."""
    content.seek(0)
    start = content.read(64)
    is_wide = start.count(0) * 4 > len(start)  # as in UTF-16, where zeros are no damage
    with suppress(UnicodeDecodeError):
        if not is_wide and (text := _surveyed(name, content, "utf-8")):
            return parse(text)
    encoding = _detected(name, content, None if is_wide else declared)
    with tempfile.TemporaryFile() as recoded:
        is_damaged = _recode(content, encoding, recoded)
        text = _surveyed(name, recoded, encoding)
        assert text is not None
        raw = parse(replace(text, is_damaged=is_damaged))
    return _with_damage(raw, encoding) if is_damaged else raw


def blocks(content: IO[bytes]) -> Iterator[bytes]:
    """Of bounded size, and whole lines wherever lines are of an ordinary length."""
    content.seek(0)
    while block := content.read(limits.MIB):
        yield block + content.readline(limits.MIB)


def _surveyed(name: str, content: IO[bytes], encoding: str) -> Text | None:
    """None if the line ends need mending."""
    size = lines = unbroken = 0
    has_quotes = has_returns = False
    for block in blocks(content):
        if b"\0" in block:
            line = lines + block.count(b"\n", 0, block.index(0)) + 1
            cause = "this is not text, since it has a zero byte"
            refuse(f"{name}, line {line}", cause, "Save the table as CSV, Parquet or xlsx.")
        if b"\r" in block:
            has_returns = True
            if block.count(b"\r") != block.count(b"\r\n"):
                return None
        breaks = block.count(b"\n")
        unbroken = len(block) - block.rfind(b"\n") if breaks else unbroken + len(block)
        size, lines, has_quotes = size + len(block), lines + breaks, has_quotes or b'"' in block
        if unbroken > (limits.JSON_BYTES if ".json" in name.lower() else limits.LINE_BYTES):
            limits.refuse_long_line(f"{name}, line {lines + 1}")
    shown = encoding.upper() if encoding.startswith("utf") else encoding
    return Text(name, content, shown, size, lines, has_quotes, has_returns)


def _recode(content: IO[bytes], encoding: str, recoded: IO[bytes]) -> bool:
    """Says whether any bytes were not of this encoding."""
    decoder = codecs.getincrementaldecoder(encoding)("tipoff-mark")
    is_damaged, held = False, ""
    for block in blocks(content):
        text = held + decoder.decode(block)
        held = "\r" if text.endswith("\r") else ""  # its line feed may be in the next block
        text = re.sub(r"\r{1,2}\n|\r", "\n", text.rstrip("\r"))
        is_damaged |= DAMAGED in text
        recoded.write(text.encode(errors="replace"))
    end = decoder.decode(b"", final=True)
    recoded.write(end.encode())
    return is_damaged or DAMAGED in end


def _with_damage(raw: RawTable, encoding: str) -> RawTable:
    faults = dict(raw.faults)
    for cells in raw.cells:
        rows = raw.rows.filter(cells.str.contains(DAMAGED, literal=True))
        faults |= dict.fromkeys(rows, f'the text in column "{cells.name}" is not {encoding}')
    return replace(raw, faults=faults)


def _detected(name: str, content: IO[bytes], declared: str | None) -> str:
    """By the first block that is not plain ASCII."""
    sample = next((b for b in blocks(content) if not b.isascii() or b"\0" in b), b"")
    as_utf8 = sample.decode(errors="replace")
    damaged = as_utf8.count("\N{REPLACEMENT CHARACTER}")
    if b"\0" in sample:
        sample = sample[: len(sample) // 4 * 4]
    elif not damaged or (not declared and len(re.findall(r"[^\x00-\x7f]", as_utf8)) >= 2 * damaged):
        return "utf-8"  # perhaps with a few damaged characters, which make bad rows
    if declared:
        return declared
    if b"\0" in sample:
        return next(iter(_likeliest(sample)), "utf-8")  # in which a zero byte is refused
    # Ids, numbers and signs such as £ say nothing of the language, and would mislead the detector.
    words = [word for word in dict.fromkeys(re.findall(WORD, sample)) if not word.isascii()]
    encoding = _code_page(name, words[:MAX_WORDS]) if words else WESTERN
    example = f", as in {_as_read(words[0], encoding)}" if words else ""
    log.warning(
        f"{name} is not UTF-8. It was read as {encoding}{example}; "
        "if that is wrong, set encoding in tipoff.toml."
    )
    return encoding


def _code_page(name: str, words: list[bytes]) -> str:
    remedy = "Save it as UTF-8, or name its encoding at the top of tipoff.toml: encoding = "
    if not (fits := _likeliest(b" ".join(words))):
        refuse(name, "it is not text in UTF-8, and its encoding is unclear", f'{remedy}"..."')
    best, *others = fits
    share = {each: fits[each] / fits[best] if fits[best] else 1.0 for each in fits}
    rivals = [each for each in others if share[each] > TIED]
    if best != WESTERN and not rivals and share.get(WESTERN, 0) > WESTERN_ABOVE:
        return WESTERN
    rivals += [WESTERN] if share.get(WESTERN, 0) > OTHER_BELOW else []
    for rival, word in product(rivals, words):
        if word.decode(best, "replace") != word.decode(rival, "replace"):
            cause = (
                f"it is not text in UTF-8, and may have {_as_read(word, best)} ({best}) "
                f"or {_as_read(word, rival)} ({rival})"
            )
            refuse(name, cause, f'{remedy}"{best}" or "{rival}".')
    return best


def _likeliest(sample: bytes) -> dict[str, float]:
    """The encodings that the bytes may be in, from the best fit down."""
    found = chardet.detect_all(
        sample, ignore_threshold=True, include_encodings=ENCODINGS, no_match_encoding=WESTERN
    )
    return {codecs.lookup(e["encoding"]).name: e["confidence"] for e in found if e["encoding"]}


def _as_read(word: bytes, encoding: str) -> str:
    return quoted(word.decode(encoding, "replace"))
