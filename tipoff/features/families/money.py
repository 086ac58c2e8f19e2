"""The money that the account sent, received and spent.

Amounts in different currencies are never added. Sums and sizes are of the currency that the account
has used most often so far; shares and comparisons with its own past cover every currency.
"""

from collections.abc import Iterator

import numpy as np
import polars as pl

from tipoff.clock import DAY
from tipoff.features import windows
from tipoff.features.asof.contacts import DIRECTIONS, columns
from tipoff.features.asof.payments import described_payments
from tipoff.features.asof.segments import divide
from tipoff.features.asof.sums import AsOfSums
from tipoff.features.declaration import Family, Feature, Unit
from tipoff.features.history import History
from tipoff.features.moments import Moments
from tipoff.features.numbering import RECEIVE, SEND
from tipoff.features.windows import LIFETIME, window_sums

WINDOWS = ("1h", "1d", "7d", "30d", LIFETIME)
ROUND = 10
FIRST_PAYEES = 30
"""A cycle is followed through each account's first payees only, so a hub costs no more."""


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
    "are.",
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
            "Typical size of {payments}", "Its {payments} are typically {value} each", "amount"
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
        "cycles": Feature(
            "Cycles of payments", "It is in {value} three-account cycles of payments"
        ),
        "party_payments": Feature(
            "Payments of {who}",
            "Typically, {who} have {value} payments each",
            "number",
            ("who",),
        ),
    },
    wording={
        "window": windows.WORDING,
        "payments": {SEND: "payments sent", RECEIVE: "payments received", "*": "{} amounts"},
        "who": {"out": "the users that it {added}", "in": "the users that {added} it"},
    },
)


def features(moments: Moments) -> pl.DataFrame:
    rows = moments.events("payments", described_payments(moments.history))
    currency = _main_currency(moments, rows)
    main = pl.col("currency").eq_missing(currency.gather(rows["row"]))
    rows = rows.with_columns(in_main=pl.when(main).then("amount"))
    values: dict[str, np.ndarray | pl.Series] = {FAMILY.column("currency"): currency}
    for stream in moments.history.shape.payment_streams:
        own = rows.filter(stream=stream)
        has_any = moments.segments(own).counts > 0
        for column, each in _describe(moments, own, stream):
            values[column] = np.where(has_any, each, np.nan)
    if "transfers" in moments.history.shape.tables:
        values |= dict(_flows(moments, rows)) | dict(_counterparties(moments))
    return pl.DataFrame(values)


def _main_currency(moments: Moments, rows: pl.DataFrame) -> pl.Series:
    counts = rows.drop_nulls("amount").group_by("row", "currency").len()
    main = counts.sort("row", "len", "currency").unique("row", keep="last")
    everyone = pl.int_range(len(moments), eager=True).to_frame("row")
    return everyone.join(main, on="row", how="left", maintain_order="left")["currency"]


def _describe(
    moments: Moments, rows: pl.DataFrame, stream: str
) -> Iterator[tuple[str, np.ndarray]]:
    each = moments.segments(rows)
    row, time, cutoff, amount, vs_past = columns(
        rows, "row", "time", "cutoff", "in_main", "vs_past"
    )
    sums = window_sums(moments, row, time, np.nan_to_num(amount))
    for window in WINDOWS:
        yield FAMILY.column("sum", window, stream), sums[window]
    for window, inside in (("7d", cutoff - time < 7 * DAY), (LIFETIME, True)):
        yield FAMILY.column("largest", window, stream), each.max(np.where(inside, amount, np.nan))
        yield FAMILY.column("vs_past", window, stream), each.max(np.where(inside, vs_past, np.nan))
    is_last = each.place == each.counts[row] - 1
    any_amount = rows["amount"].to_numpy()
    known = np.where(np.isnan(any_amount), np.nan, 1)
    yield FAMILY.column("count", stream), each.counts
    yield FAMILY.column("typical", stream), each.median(amount)
    yield FAMILY.column("latest", stream), each.max(np.where(is_last, amount, np.nan))
    yield FAMILY.column("round", stream), each.mean(known * (any_amount % ROUND == 0))
    yield FAMILY.column("repeated", stream), each.mean(known * rows["repeated"].to_numpy())
    if stream in (SEND, RECEIVE):
        between_users = rows["other"].is_not_null().to_numpy()
        latest, new = rows["until"].to_numpy() > cutoff, rows["new_party"].to_numpy()
        parties, new_parties = (
            window_sums(moments, row, time, which & between_users) for which in (latest, new)
        )
        for window in WINDOWS[1:]:
            yield FAMILY.column("parties", window, stream), parties[window]
        for window in WINDOWS[1:-1]:
            yield FAMILY.column("new_parties", window, stream), new_parties[window]


def _flows(moments: Moments, rows: pl.DataFrame) -> Iterator[tuple[str, np.ndarray]]:
    rows = rows.drop_nulls("other")
    each, amount = moments.segments(rows), rows["in_main"].fill_null(0).to_numpy()
    sent, received = (
        each.sum(amount * (rows["stream"] == way).to_numpy()) for way in (SEND, RECEIVE)
    )
    yield FAMILY.column("outgoing"), divide(sent, sent + received)
    passed = each.sum(rows["passed_on"].to_numpy() * (amount > 0))
    yield FAMILY.column("passed_on"), np.minimum(divide(passed, received), 1)

    payees, payers = (rows.filter("new_party", stream=way) for way in (SEND, RECEIVE))
    both = payees.join(payers, on=["row", "other"], how="semi")
    paid = moments.segments(payees).count
    yield FAMILY.column("returned"), moments.segments(both).counts / paid
    yield FAMILY.column("cycles"), _cycles(moments, payees, payers) + 0 * paid


def first_payees(history: History) -> pl.DataFrame:
    """node, other, time."""
    firsts = described_payments(history).filter("new_party", stream=SEND).drop_nulls("other")
    early = pl.int_range(pl.len()).over("node") < FIRST_PAYEES
    return firsts.filter(early).select("node", "other", "time")


def payment_counts(history: History) -> AsOfSums:
    return AsOfSums(*columns(history.payments, "node", "time"))


def _cycles(moments: Moments, payees: pl.DataFrame, payers: pl.DataFrame) -> np.ndarray:
    history = moments.history
    first = payees.filter(pl.int_range(pl.len()).over("row") < FIRST_PAYEES)
    known = history.memo.once(first_payees, lambda: first_payees(history))
    second = history.rows_of("first payees", known, first["other"].to_numpy())
    paths = second.with_columns(first.select("row", "cutoff")[second["row"]])
    closed = paths.filter(pl.col("time") <= pl.col("cutoff")).join(
        payers, on=["row", "other"], how="semi"
    )
    return np.bincount(closed["row"], minlength=len(moments))


def _counterparties(moments: Moments) -> Iterator[tuple[str, np.ndarray]]:
    history = moments.history
    sums = history.memo.once(payment_counts, lambda: payment_counts(history))
    for way in DIRECTIONS:
        hops = moments.hops(way)
        counts = sums.count(*columns(hops, "other", "cutoff"))
        typical = np.expm1(moments.hop_segments(way).mean(np.log1p(counts)))
        yield FAMILY.column("party_payments", way), np.where(typical > 0, typical, np.nan)
