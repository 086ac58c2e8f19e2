"""What can be said of each payment at the time when it was made."""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np
import polars as pl

from tipoff.clock import ALWAYS, DAY, NEVER
from tipoff.features.asof.sums import AsOfSums
from tipoff.features.history import History
from tipoff.features.numbering import RECEIVE, SEND

PRECISION = 10_000  # running sums are of whole numbers
PASSING_TIME = DAY
ROWS_AT_ONCE = 1_000_000


def described_payments(history: History) -> pl.DataFrame:
    """`history.payments`, with these columns as well:

    vs_past: the amount over the mean of the account's earlier ones of this stream and currency.
    repeated: whether it had this very amount before.
    new_party, until: whether it is the first with this counterparty, and when the next one came.
    passed_on: how much of an amount that was sent had come in within a day before.
    """
    rows = history.payments
    parts = map(_describe, _whole_accounts(rows))
    return history.memo.once("payments", lambda: rows.hstack(pl.concat(parts, rechunk=True)))


def _whole_accounts(payments: pl.DataFrame) -> Iterator[pl.DataFrame]:
    """In parts, since describing takes several times the memory of the rows."""
    node = payments["node"].to_numpy()
    cuts = np.unique([0, *np.searchsorted(node, node[::ROWS_AT_ONCE])])
    for begin, end in pairwise([*cuts, len(node)]):
        yield payments[begin:end]


def _describe(payments: pl.DataFrame) -> pl.DataFrame:
    amount, same, party = (
        pl.col("amount"),
        ("node", "stream", "currency"),
        ("node", "stream", "other"),
    )
    earlier = (amount.cum_sum() - amount) / (amount.cum_count() - 1)
    return payments.select(
        vs_past=(amount / earlier.over(same)).fill_nan(None),
        repeated=~pl.struct(*same, "amount").is_first_distinct(),
        new_party=pl.struct(party).is_first_distinct(),
        until=pl.col("time").shift(-1).over(party).fill_null(NEVER),
        passed_on=_passed_on(payments),
    )


def _passed_on(payments: pl.DataFrame) -> np.ndarray:
    """What came in during the last day and had not yet gone out, up to the amount itself."""
    wallet = payments.select(pl.struct("node", "currency").rank("dense")).to_series().to_numpy()
    time, stream = payments["time"].to_numpy(), payments["stream"]
    amount = (payments["amount"].fill_null(0).clip(0, 1e13) * PRECISION).round().to_numpy()
    units, sent, received = amount.astype(np.int64), stream == SEND, stream == RECEIVE
    sums = AsOfSums(wallet, time, time + PASSING_TIME)
    flows = np.column_stack([units * received.to_numpy(), units * sent.to_numpy()])
    came, went = sums.totals(flows)[sums.slots(wallet, time)].T
    passed = np.clip(came - (went - units), 0, units) * sent.to_numpy() * (time > ALWAYS)
    return np.asarray(passed / PRECISION)
