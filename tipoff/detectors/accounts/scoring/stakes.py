"""The money at stake on an account, and how amounts in different currencies compare."""

from collections.abc import Mapping

import numpy as np
import polars as pl

from tipoff.clock import ALWAYS, MONTH
from tipoff.engine.currencies import UNNAMED, CurrencyScale
from tipoff.engine.history import History
from tipoff.engine.numbering import RECEIVE

LATELY = MONTH
DIGITS = 12
"""A sum is rounded to so many, so that the order of adding makes no difference."""
CURRENCY = pl.col("currency").fill_null(UNNAMED)

Rates = Mapping[str, float]
"""For each currency, how many typical payments one unit of it is worth."""


def amount_counts(history: History) -> pl.DataFrame:
    """How often each `amount` was paid in each `currency`. The counts of shards add up."""
    paid = history.payments.filter(
        pl.col("stream") != RECEIVE, pl.col("amount") > 0, pl.col("time") <= history.now
    )
    return paid.group_by(CURRENCY, pl.col("amount").round_sig_figs(2)).len()


def rates_of(counts: pl.DataFrame, exchange_rates: Mapping[str, float]) -> Rates:
    """A typical payment is the median one in the commonest currency. Empty without amounts."""
    if counts.is_empty():
        return {}
    by_currency = counts.group_by("currency").agg(_quantile(0.5), pl.sum("len"))
    typical = by_currency.sort("len", "currency", descending=True)
    factors = CurrencyScale.fit(typical["currency"], typical["amount"], exchange_rates).factors
    commonest, amount, _ = typical.row(0)
    return {code: factor / (amount * factors[commonest]) for code, factor in factors.items()}


def large_payment(counts: pl.DataFrame, rates: Rates) -> float:
    """In typical payments: the worth that only one payment in ten exceeds."""
    sizes = counts.select("len", worth("amount", rates).round_sig_figs(DIGITS))
    return float(sizes.select(_quantile(0.9)).item() or 0)


def _quantile(share: float) -> pl.Expr:
    size = pl.col("len").cast(pl.Int64).sort_by("amount")
    return pl.col("amount").sort().filter(size.cum_sum() >= share * size.sum()).first()


def worth(amount: str, rates: Rates) -> pl.Expr:
    """A column of amounts, each in its row's `currency`, in typical payments."""
    otherwise = rates.get(UNNAMED, 1.0)
    rate = CURRENCY.replace_strict(dict(rates), default=otherwise, return_dtype=pl.Float64)
    return pl.col(amount) * rate


def with_stakes(
    accounts: pl.DataFrame, history: History, rates: Rates, mules: pl.DataFrame
) -> pl.DataFrame:
    """Adds `at_stake` and its `currency`: what the account moved in the month before its `time`,
    or what a mule got from fraud if that is more. Of several currencies, the largest sum counts.
    """
    by_node = np.full(len(history.users), ALWAYS)
    by_node[accounts["node"].to_numpy()] = accounts["time"].to_numpy()
    time, until = pl.col("time"), pl.Series(by_node[history.payments["node"].to_numpy()])
    is_recent = time.is_between(until - LATELY, until, "right") | (time == ALWAYS)
    lately = history.payments.filter(is_recent, pl.col("amount").is_not_null())
    moved = lately.group_by("node", "currency").agg(pl.sum("amount").round_sig_figs(DIGITS))
    from_fraud = mules.join(accounts, "user_id").select("node", "currency", "amount")
    sums = pl.concat([moved, from_fraud]).sort(worth("amount", rates), "currency")
    largest = sums.unique("node", keep="last").rename({"amount": "at_stake"})
    rows = accounts.join(largest, "node", "left", maintain_order="left")
    return rows.with_columns(pl.col("at_stake").fill_null(0.0)) if rates else rows
