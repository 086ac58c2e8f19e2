"""Accounts that get much of their money from known fraud.

Nobody disputes a mule's payments, so it gets no label, and the model cannot learn to find it.
"""

from collections.abc import Mapping
from typing import Any

import polars as pl

from tipoff.clock import ALWAYS, MICROS, NEVER, TIME, moment
from tipoff.detectors.accounts.scoring.stakes import DIGITS, LATELY, Rates, worth
from tipoff.detectors.accounts.training.examples import TAKEOVER_SPAN, taken_over
from tipoff.detectors.facts import ACCOUNT_SLOT, Fact, with_arguments
from tipoff.detectors.transfers.tables import Transfers
from tipoff.engine.history import History
from tipoff.store.events import HAS_FAILED, IS_BETWEEN_USERS
from tipoff.words import count, date, listing, printable

MIN_WORTH = 10
"""In typical payments. Where most payments are tiny, it must also match a large one."""
SEVERAL = 3
"""From so many senders, so many typical payments are enough."""
MAX_NAMED = 4
PAIR = ["source", "target", "currency"]
WALLET = ["target", "currency"]
MOVED_MONEY = IS_BETWEEN_USERS & ~HAS_FAILED & pl.col("amount").is_not_null()
NO_MULES = pl.Schema(
    {
        "user_id": pl.String(),
        "currency": pl.String(),
        "amount": pl.Float64(),
        "total": pl.Float64(),
        "at": TIME,
        **with_arguments([]).schema,
    }
).to_frame()
"""The `amount` is the reason's. `total` is all that ever came from fraud in that currency, and
`at` is when the last of it came or became known."""


def fraud_money(transfers: Transfers) -> pl.DataFrame:
    """The transfers that known fraud sent, and those that are labeled fraud themselves.

    What an account sent long before it was taken over was its owner's money.
    """
    history, known_at = transfers.context.history, pl.col("known_at")
    began = known_at.clip(upper_bound=history.now) - TAKEOVER_SPAN
    takeover = pl.when(known_at > ALWAYS).then(began).otherwise(NEVER)
    fraud = history.labels.filter("fraud")
    senders = fraud.select(
        known_at,
        source=history.users["user_id"].gather(fraud["node"]),
        since=pl.when(taken_over(transfers.settings)).then(takeover).otherwise(ALWAYS),
    )
    sent = transfers.rows.join(senders, "source").filter(pl.col("since") <= MICROS)
    disputed = transfers.labeled.filter("fraud").join(sent, "event_id", "anti")
    disputed = disputed.with_columns(known_at=pl.when("is_dated").then(known_at))
    return pl.concat(
        rows.filter(MOVED_MONEY).select(*PAIR, "amount", "known_at", time=MICROS, of_sender=kind)
        for rows, kind in ((sent, True), (disputed, False))
    )


def find_mules(
    history: History, fraud: pl.DataFrame, rates: Rates, large: float, share: float
) -> pl.DataFrame:
    """As NO_MULES, from the `fraud_money` that the accounts of this history received.

    At least `share` of an account's money came from fraud, in all its life or else lately.
    `large` is the worth of a `large_payment`.
    """
    accounts = history.users.remove("stub").select(target="user_id")
    if (fraud := fraud.join(accounts, "target", "semi")).is_empty():
        return NO_MULES
    is_involved = pl.any_horizontal(pl.col("source", "target").is_in(fraud["target"].implode()))
    rows = history.logged("transfers").filter(MOVED_MONEY, is_involved)
    paid = rows.select(*PAIR, "amount", time=MICROS).collect()
    if history.rewound:
        paid = paid.filter(pl.col("time") <= history.now)
    fraud = fraud.join(_net_payers(paid), PAIR, "semi", nulls_equal=True)

    is_recent = pl.col("time") > history.now - LATELY
    ever = _sums(paid, fraud)
    lately = _sums(paid.filter(is_recent), fraud.filter(is_recent))
    hits = pl.concat(
        rows.filter(_is_much(rates, large, share)).with_columns(lately=is_lately)
        for rows, is_lately in ((ever, False), (lately, True))
    ).drop_nulls("amount")
    hits = hits.sort("lately", -worth("amount", rates), "currency").unique("target", keep="first")
    hits = hits.join(ever.select(*WALLET, total="amount"), WALLET, nulls_equal=True).sort("target")
    reasons = with_arguments([[_reason(hit)] for hit in hits.iter_rows(named=True)])
    hits = hits.with_columns(user_id="target", at=pl.col("at").replace(ALWAYS, None).cast(TIME))
    return hits.hstack(reasons).select(NO_MULES.columns)


def _net_payers(paid: pl.DataFrame) -> pl.DataFrame:
    """The pairs in which more money came than went back. A scam's victim may get some back."""
    sums = paid.group_by(PAIR).agg(pl.sum("amount"))
    back = sums.select("currency", source="target", target="source", back="amount")
    both = sums.join(back, PAIR, "left", nulls_equal=True)
    return both.filter(pl.col("amount") > pl.col("back").fill_null(0))


def _sums(paid: pl.DataFrame, fraud: pl.DataFrame) -> pl.DataFrame:
    """For each account and currency: what it `received`, and the `amount` of that from fraud.

    A refund is negative, and so takes back what it returns.
    """
    pairs = paid.group_by(PAIR).agg(received=pl.sum("amount").clip(0))
    senders = fraud.group_by(PAIR).agg(
        pl.sum("amount"),
        pl.col("of_sender").any(),
        last=pl.max("time"),
        at=pl.max_horizontal("time", "known_at").max(),
    )
    senders = senders.join(pairs, PAIR, nulls_equal=True)
    senders = senders.with_columns(amount=pl.min_horizontal("amount", "received"))
    senders = senders.filter(pl.col("amount") > 0).sort(-pl.col("amount"), "source")
    from_fraud = senders.group_by(WALLET).agg(
        pl.sum("amount").round_sig_figs(DIGITS), pl.max("last", "at"), "source", "of_sender"
    )
    received = pairs.group_by(WALLET).agg(pl.sum("received").round_sig_figs(DIGITS))
    return received.join(from_fraud, WALLET, "left", nulls_equal=True)


def _is_much(rates: Rates, large: float, share: float) -> pl.Expr:
    """Beside what came in the account's main currency, since a merchant may have rare ones."""
    size = worth("amount", rates).round_sig_figs(DIGITS)
    main = worth("received", rates).round_sig_figs(DIGITS).max().over("target")
    from_several = pl.col("source").list.len() >= SEVERAL
    least = pl.when(from_several).then(SEVERAL).otherwise(max(MIN_WORTH, large))
    return (size >= least) & (size >= share * main)


def _reason(hit: Mapping[str, Any]) -> Fact:
    senders, named = hit["source"], hit["source"][:MAX_NAMED]
    names = [ACCOUNT_SLOT] * len(named)
    if more := len(senders) - len(named):
        names.append(f"{more:,} more")
    if all(hit["of_sender"]):
        origin = f"from {count(len(senders), 'known fraud')} ({listing(names)})"
    elif any(hit["of_sender"]):
        origin = f"from known fraud or in fraudulent transfers ({listing(names)})"
    else:
        origin = f"in fraudulent transfers from {listing(names)}"

    currency = printable(hit["currency"] or "")
    digits = f"{hit['amount']:,.2f}" if hit["amount"] >= 1 else f"{hit['amount']:.3g}"
    amount = f"{digits.removesuffix('.00')} {currency}".strip()
    percent = int(round(100 * hit["amount"] / hit["received"], 9))
    part = "all" if percent == 100 else f"{percent}% of"
    when = "received in the last 30 days" if hit["lately"] else "has received"
    said = f"Received {amount} {origin}, which is {part} the {currency or 'money'} that it {when}."
    if last := moment(hit["last"]):
        said += f" The last of it came on {date(last)}."
    return Fact("paid_by_fraud", said, named)
