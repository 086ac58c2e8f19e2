"""The money that the account sent, received and spent.

Amounts in different currencies are never added. Sums and sizes are of the currency that the account
has used most often so far; shares and comparisons with its own past cover every currency. The trees
get those sums and sizes on one scale.
"""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import lru_cache

import numpy as np
import polars as pl

from tipoff.clock import ALWAYS, DAY
from tipoff.engine import windows
from tipoff.engine.compiling import compiled
from tipoff.engine.currencies import CurrencyScale
from tipoff.engine.declaration import Family, Feature, Unit, days_ago
from tipoff.engine.first_day import new_after, only_new
from tipoff.engine.history import DIRECTIONS
from tipoff.engine.matrix import Block, Matrix, missing
from tipoff.engine.moments import Moments
from tipoff.engine.numbering import RECEIVE, SEND
from tipoff.engine.streams.payments import (
    AMOUNT,
    KNOWN,
    LATEST_PAYEES,
    PARTY_WINDOWS,
    PASSED,
    PEAK,
    TOTAL,
)
from tipoff.engine.timelines import (
    LATEST,
    Arrays,
    Floats,
    Groups,
    Ints,
    cleared,
    greater,
    hash_table,
    ints,
    lesser,
    median,
    rows_until,
    slot_of,
)
from tipoff.engine.windows import MAX, lengths_of, over_windows

WINDOWS = ("1h", "1d", "7d", "30d", "all")
CURRENCY = "money.currency"
ROUND = 10
PAYMENTS = {SEND: "outgoing payments", RECEIVE: "incoming payments"}
LARGEST, COUNT, TYPICAL, LAST, ROUNDED, REPEATED = 5, 9, 10, 11, 12, 13
LARGEST_AGO, VS_PAST_AGO = 14, 15
"""Places in OF_STREAM."""


def _of_stream(title: str, sentence: str, unit: Unit) -> Feature:
    return Feature(title, sentence, unit, ("payments",))


def _in_window(title: str, sentence: str, unit: Unit) -> Feature:
    return Feature(title, sentence, unit, ("window", "payments"))


FAMILY = Family(
    "money",
    "Money",
    "For transfers sent, transfers received and each activity with amounts: sums over trailing "
    "windows, sizes against the account's own past, round and repeated amounts, and "
    "counterparties. Also money passed straight on, short cycles, and how busy the counterparties "
    f"are. Typical sizes and shares are those of the latest {LATEST:,} payments, and a cycle goes "
    f"through each account's latest {LATEST_PAYEES}.",
    {
        "currency": Feature("Main currency", "Most of its payments are in {value}", "text"),
        "count": _of_stream("Number of {payments}", "Has {value} {payments} in all", "count"),
        "sum": _in_window(
            "Sum of {payments} {window}", "Its {payments} {window} add up to {value}", "amount"
        ),
        "largest": _in_window(
            "Largest of its {payments} {window}",
            "The largest of its {payments} {window} was {value}",
            "amount",
        ),
        "typical": _of_stream(
            "Typical size of {payments}", "The median of its {payments} is {value}", "amount"
        ),
        "latest": _of_stream(
            "Latest of its {payments}", "The latest of its {payments} was {value}", "amount"
        ),
        "vs_past": _in_window(
            "{payments} {window} against its past",
            "One of its {payments} {window} was {value} times the average of those before it",
            "number",
        ),
        "round": _of_stream(
            "Round {payments}", f"{{value}} of its {{payments}} are multiples of {ROUND}", "share"
        ),
        "repeated": _of_stream(
            "Repeated {payments}", "{value} of its {payments} repeat an earlier amount", "share"
        ),
        "parties": _in_window(
            "Counterparties of {payments} {window}",
            "Its {payments} {window} involved {value} other accounts",
            "count",
        ),
        "new_parties": _in_window(
            "New counterparties of {payments} {window}",
            "Its {payments} {window} involved {value} accounts for the first time",
            "count",
        ),
        "outgoing": Feature(
            "Outgoing share of its money", "{value} of the money that it moved went out", "share"
        ),
        "passed_on": Feature(
            "Money passed straight on",
            "It sent on {value} of the money that it received within a day",
            "share",
        ),
        "returned": Feature("Payees that paid it", "{value} of its payees also paid it", "share"),
        "recent_cycles": Feature(
            "Cycles of payments", "It is in {value} three-account cycles of recent payments"
        ),
        "party_payments": Feature(
            "Payments of {who}",
            "On a log scale, {who} average {value} payments each",
            "number",
            ("who",),
        ),
        "largest_ago": days_ago("The largest of its {payments}", "payments"),
        "vs_past_ago": days_ago("The one of its {payments} furthest above its past", "payments"),
    },
    wording={
        "window": {**windows.WORDING, "all": "so far"},
        "payments": {**PAYMENTS, "*": "{} amounts"},
        "who": {"out": "the users that it {added}", "in": "the users that {added} it"},
    },
)


SUMS = tuple(f"sum:{window}" for window in WINDOWS)
SIZES = ("largest:7d", "vs_past:7d", "largest:all", "vs_past:all", "count", "typical", "latest")
OF_STREAM = (*SUMS, *SIZES, "round", "repeated", "largest_ago", "vs_past_ago")
PARTIES = tuple(f"parties:{window}" for window in PARTY_WINDOWS)
NEW_PARTIES = tuple(f"new_parties:{window}" for window in PARTY_WINDOWS[:-1])
FLOWS = ("outgoing", "passed_on", "returned", "recent_cycles")
LENGTHS, WEEK_AND_EVER = lengths_of(WINDOWS), lengths_of(("7d", "all"))


def features(moments: Moments) -> Iterator[Block]:
    payments, node, cutoff = moments.streams.payments, moments.node, moments.cutoff
    own, wallet, currency = payments.wallets_of(node)
    main, main_currency = _main_wallets(moments, own, wallet, currency)
    yield Block(FAMILY.columns(("currency",)), main_currency, payments.currencies)
    amounts, table = np.empty(LATEST), hash_table(ints([LATEST]))
    for stream in payments.streams:
        line, rows = payments.amounts[stream], missing(len(moments), OF_STREAM)
        rows[:, : len(SUMS)] = line.sums(main, cutoff, LENGTHS)
        rows[:, LARGEST : LARGEST + 3 : 2] = over_windows(
            line, main, cutoff, WEEK_AND_EVER, MAX, PEAK
        )
        _describe(line.arrays, own.bounds, wallet, main, cutoff, amounts, table, rows)
        rows[has_none := rows[:, COUNT] == 0] = np.nan
        yield Block(FAMILY.columns(OF_STREAM, stream), rows)
        if parties := payments.parties.get(stream):
            begins = new_after(moments.streams.first_times.get(stream, ALWAYS), moments.start)
            counts, firsts = parties.at(node, cutoff), parties.first_seen(node, cutoff)[:, :-1]
            new = counts[:, -1] - parties.at(node, begins)[:, -1]
            values = np.concatenate([counts, only_new(firsts, new, cutoff, begins)], axis=1)
            values[has_none] = np.nan
            yield Block(FAMILY.columns(PARTIES + NEW_PARTIES, stream), values)
    if "transfers" in moments.streams.history.shape.tables:
        yield Block(FAMILY.columns(FLOWS), np.array([*_flows(moments, main), *_loops(moments)]).T)
        for way in DIRECTIONS:
            hops = moments.hops(way)
            logs = np.log1p(moments.ask("payments", hops.other, hops.cutoff)[:, 0])
            typical = np.expm1(hops.groups.sum(logs) / hops.groups.counts)
            yield Block(
                FAMILY.columns(("party_payments",), way), np.where(typical > 0, typical, np.nan)
            )


def currency_scale(rows: pl.DataFrame, rates: Mapping[str, float]) -> CurrencyScale:
    """From the features of the accounts that are trained on."""
    typical = [name for name in rows.columns if name.startswith(f"{FAMILY.name}.typical:")]
    if CURRENCY not in rows or not typical:
        return CurrencyScale()
    sizes = rows.select(CURRENCY, *typical).unpivot(index=CURRENCY)
    return CurrencyScale.fit(sizes[CURRENCY], sizes["value"], rates)


def scaled_rows(rows: pl.DataFrame, scale: CurrencyScale) -> pl.DataFrame:
    if CURRENCY not in rows:
        return rows
    factors = pl.Series(scale.of(rows[CURRENCY]), nan_to_null=True)
    names = (rows.columns[place] for place in _amounts(tuple(rows.columns)))
    return rows.with_columns((rows[name] * factors).cast(pl.Float32) for name in names)


def scaled(features: Matrix, scale: CurrencyScale) -> Matrix:
    if CURRENCY not in features.places or set(scale.factors) <= {""}:
        return features
    by_code = scale.of([*features.categories.get(CURRENCY, ()), None])
    codes = np.nan_to_num(features.column(CURRENCY), nan=-1).astype(int)
    values = features.values.copy()
    values[:, _amounts(features.names)] *= by_code[codes, None]
    return replace(features, values=values)


@lru_cache(16)
def _amounts(columns: tuple[str, ...]) -> list[int]:
    starts = tuple(f"{FAMILY.name}.{name}:" for name in ("sum", "largest", "typical", "latest"))
    return [place for place, column in enumerate(columns) if column.startswith(starts)]


def _main_wallets(
    moments: Moments, own: Groups, wallet: Ints, currency: Ints
) -> tuple[Ints, Floats]:
    """Each account's with the most amounts so far, or -1, and its currency."""
    payments, when = moments.streams.payments, moments.cutoff[own.question]
    lines = payments.amounts.values()
    known = np.add.reduce(
        [line.last(wallet, when, range(KNOWN, KNOWN + 1))[:, 0] for line in lines]
    )
    # Of two that are level, the last by name is the main one, so that their order does not count.
    by_name = np.array([name or "" for name in payments.currencies]).argsort().argsort()
    order = np.lexsort((by_name[currency], known, own.question))
    order = order[known[order] > 0]
    main, main_currency = np.full(len(moments), -1), np.zeros(len(moments))
    last = (
        order[np.append(own.question[order][1:], -1) != own.question[order]]
        if len(order)
        else order
    )
    main[own.question[last]], main_currency[own.question[last]] = wallet[last], currency[last]
    return main, main_currency


def _flows(moments: Moments, main: Ints) -> tuple[Floats, Floats]:
    amounts, cutoff = moments.streams.payments.amounts, moments.cutoff
    sent, *_, passed = amounts[SEND].last(main, cutoff, range(TOTAL, PASSED + 1)).T
    received = amounts[RECEIVE].last(main, cutoff, range(TOTAL, TOTAL + 1))[:, 0]
    return sent / (sent + received), np.where(
        received > 0, np.minimum(passed / received, 1), np.nan
    )


def _loops(moments: Moments) -> tuple[Floats, Floats]:
    """The share of its latest payees that paid it, and the cycles by way of two other accounts."""
    payments, node, cutoff = moments.streams.payments, moments.node, moments.cutoff
    sent, received = payments.parties[SEND], payments.parties[RECEIVE]
    payers = received.latest(node, cutoff)
    among = payers, received.values[payers.place, 0]
    payees = sent.last_of_each(sent.latest(node, cutoff), cutoff)
    returned = payees.sum(payees.find(sent.values[payees.place, 0], *among) >= 0) / payees.counts

    payees = payments.latest_paid(node, cutoff)
    theirs = moments.ask("payees", ints(sent.values[payees.place, 1]), cutoff[payees.question])
    paths = Groups(payees.bounds * LATEST_PAYEES, np.arange(theirs.size))
    paths = paths.where(theirs.ravel() >= 0)
    cycles = paths.sum(paths.find(theirs.ravel()[paths.place], *among) >= 0)
    return returned, np.where(payees.counts > 0, cycles, np.nan)


@compiled
def _describe(
    line: Arrays,
    bounds: Ints,
    wallet: Ints,
    main: Ints,
    cutoff: Ints,
    amounts: Floats,
    table: Ints,
    rows: np.ndarray,
) -> None:
    values = line.values
    for n in range(len(rows)):
        count = known = rounded = repeated = 0
        newest, in_week, ever = ALWAYS, np.nan, np.nan
        for own in range(bounds[n], bounds[n + 1]):
            first, stop = rows_until(line, wallet[own], cutoff[n])
            count, begins = count + stop - first, max(first, stop - LATEST)
            mask, sizes = cleared(table, stop - begins), 0
            for row in range(begins, stop):
                newest, amount = max(newest, line.time[row]), values[row, AMOUNT]
                if amount != amount:
                    continue
                slot = slot_of(table, mask, values, amount)
                rounded, repeated = rounded + (amount % ROUND == 0), repeated + (table[slot] >= 0)
                table[slot], amounts[sizes], sizes = row, amount, sizes + 1
                ago = cutoff[n] // DAY - line.time[row] // DAY
                is_dated = line.time[row] > ALWAYS
                if wallet[own] == main[n] and np.float32(amount) == rows[n, LARGEST + 2]:
                    rows[n, LARGEST_AGO] = ago if is_dated else np.nan
                if row > first:
                    vs_past = amount / (values[row - 1, TOTAL] / values[row - 1, KNOWN])
                    if vs_past == ever and is_dated:  # so that the wallets' order does not count
                        rows[n, VS_PAST_AGO] = lesser(rows[n, VS_PAST_AGO], ago)
                    elif vs_past != ever and vs_past == greater(ever, vs_past):
                        ever, rows[n, VS_PAST_AGO] = vs_past, ago if is_dated else np.nan
                    if line.time[row] > cutoff[n] - 7 * DAY:
                        in_week = greater(in_week, vs_past)
            known += sizes
            if wallet[own] == main[n]:
                rows[n, TYPICAL] = median(amounts, sizes)
        first, stop = rows_until(line, main[n], cutoff[n])
        if stop > first and line.time[stop - 1] == newest:
            rows[n, LAST] = values[stop - 1, AMOUNT]
        rows[n, LARGEST + 1], rows[n, LARGEST + 3], rows[n, COUNT] = in_week, ever, count
        rows[n, ROUNDED], rows[n, REPEATED] = rounded / known, repeated / known
