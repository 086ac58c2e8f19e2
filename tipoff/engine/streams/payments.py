"""The money that each account sent, received and spent.

Amounts in different currencies are never added, so the key is a wallet: an account and a currency.
"""

from collections.abc import Sequence

import numpy as np
import polars as pl

from tipoff.clock import ALWAYS, DAY, END
from tipoff.engine.history import History
from tipoff.engine.numbering import RECEIVE, SEND
from tipoff.engine.streams.accounts import Accounts
from tipoff.engine.timelines import Floats, Groups, Ints, Rows, Timeline, changed_places, ints
from tipoff.engine.windows import (
    DISTINCT,
    SUM,
    Aggregate,
    lengths_of,
    link_peaks,
    over_windows,
    sum_blocks,
)

AMOUNT, TOTAL, KNOWN, PEAK, BLOCKS, PASSED = range(6)
"""BLOCKS has the partial sums, for windows. There are running totals of the amounts, of how many
are known, and of the money that was passed on."""
PASSING_TIME = ints([DAY])
PARTY_WINDOWS = ("1d", "7d", "30d", "all")
LATEST_PAYEES = 30
"""A cycle is followed through each account's latest payments only, so a hub costs no more."""


class _Amounts(Timeline):
    def __init__(self, rows: Rows, passes_on: bool = False) -> None:
        super().__init__(rows, BLOCKS + passes_on)

    def sums(self, keys: Ints, times: Ints, lengths: Ints) -> Floats:
        return over_windows(self, keys, times, lengths, SUM, BLOCKS, AMOUNT)

    def derive(self, parts: Ints) -> None:
        place = changed_places(parts)
        amount = self.values[place, AMOUNT]
        self.values[place, KNOWN] = known = amount == amount
        self.values[place, TOTAL] = np.where(known, amount, 0)
        self.accumulate(parts, range(TOTAL, PEAK))
        sum_blocks(self.values, parts, AMOUNT, BLOCKS)
        link_peaks(self.values, parts, PEAK, 1.0)


class Payments:
    def __init__(self, history: History, accounts: Accounts) -> None:
        rows, self._accounts = history.payments, accounts
        self.currencies: list[str | None] = [None, *rows["currency"].drop_nulls().unique().sort()]
        code = pl.col("currency").rank("dense").fill_null(0).cast(pl.Int64)
        codes = rows.select(pl.col("node") * len(self.currencies) + code).to_series().to_numpy()
        distinct, wallet = np.unique(codes, return_inverse=True)
        self._wallet_count = len(distinct)
        self.wallets = Timeline(
            Rows.of(*np.divmod(distinct, len(self.currencies)), np.arange(len(distinct)))
        )
        """By node, with the currency in the place of a time."""
        rows = rows.with_columns(wallet=wallet)
        self.streams = list(history.shape.payment_streams)
        self.amounts = {
            name: _Amounts(
                Rows.of(*rows.filter(stream=name).select("wallet", "time", "amount")), name == SEND
            )
            for name in {*self.streams, SEND, RECEIVE}
        }
        self.parties = {
            name: Aggregate(
                self._party_rows(*map(ints, own.select("node", "time", "other"))),
                DISTINCT,
                lengths_of(PARTY_WINDOWS),
            )
            for name in (SEND, RECEIVE)
            for own in [rows.filter(stream=name).drop_nulls("other")]
        }
        """By node: the identity and the node of the other end of each transfer."""
        self._pass_on(dict.fromkeys(rows.filter(stream=SEND)["wallet"].unique(), ALWAYS))

    def add(self, stream: str, rows: Rows, currencies: Sequence[str | None]) -> None:
        """The rows are by node, and have the amount and the other end, which may be NaN."""
        wallets = ints(list(map(self._wallet, rows.key.tolist(), currencies)))
        self.streams = sorted({*self.streams, stream})
        if stream not in self.amounts:
            self.amounts[stream] = _Amounts(Rows.of([], [], []))
        since = self.amounts[stream].update(Rows.of(wallets, rows.time, rows.values[:, 0]))
        if stream in self.parties:
            node, time, values = rows.where(~np.isnan(rows.values[:, 1]))
            self.parties[stream].update(self._party_rows(node, time, ints(values[:, 1])))
            self._pass_on(since)

    def wallets_of(self, nodes: Ints) -> tuple[Groups, Ints, Ints]:
        """Each node's wallets, their numbers and their currencies."""
        own = Groups.between(*self.wallets.rows_until(nodes, np.full(len(nodes), END)))
        return own, ints(self.wallets.values[own.place, 0]), self.wallets.time[own.place]

    def count(self, nodes: Ints, times: Ints) -> Floats:
        """Of all streams, as (nodes, 1)."""
        own, wallet, _ = self.wallets_of(nodes)
        when = times[own.question]
        counts = np.add.reduce([line.count(wallet, when) for line in self.amounts.values()])
        return own.sum(counts)[:, None]

    def latest_paid(self, nodes: Ints, times: Ints) -> Groups:
        """Among each node's latest transfers, the last to each payee."""
        line = self.parties[SEND]
        first, stop = line.rows_until(nodes, times)
        return line.last_of_each(
            Groups.between(np.maximum(first, stop - LATEST_PAYEES), stop), times
        )

    def latest_payees(self, nodes: Ints, times: Ints) -> Floats:
        """Their identities as (nodes, LATEST_PAYEES), with -1 in the places that are left."""
        paid, payees = self.latest_paid(nodes, times), np.full((len(nodes), LATEST_PAYEES), -1.0)
        column = np.arange(len(paid.place)) - paid.bounds[paid.question]
        payees[paid.question, column] = self.parties[SEND].values[paid.place, 0]
        return payees

    def first_paid(self, source: int, target: int) -> int | None:
        identity = self._accounts.identity(ints([target]))[0]
        return next(iter(self.parties[SEND].times_of(source, identity)), None)

    def _party_rows(self, node: Ints, time: Ints, other: Ints) -> Rows:
        return Rows.of(node, time, self._accounts.identity(other), other)

    def _wallet(self, node: int, currency: str | None) -> int:
        if currency not in self.currencies:
            self.currencies.append(currency)
        code, line = self.currencies.index(currency), self.wallets
        first, stop, _ = line.arrays.spans[node] if node < len(line.arrays.spans) else (0, 0, 0)
        for place in range(first, stop):
            if line.time[place] == code:
                return int(line.values[place, 0])
        line.update(Rows.of([node], [code], self._wallet_count))
        self._wallet_count += 1
        return self._wallet_count - 1

    def _pass_on(self, since: dict[int, int]) -> None:
        """Of each amount sent: what had come in within a day, and had not yet gone out."""
        sent = self.amounts[SEND]
        wallet, place = sent.rows_since(since)
        if len(place):
            time, amount = sent.time[place], np.fmax(sent.values[place, AMOUNT], 0)
            came, went = (
                self.amounts[name].sums(wallet, time, PASSING_TIME)[:, 0]
                for name in (RECEIVE, SEND)
            )
            # Rounded as a share, since an amount may be a thousandth of a coin or 1e18 wei.
            share = ((came - went) / np.where(amount > 0, amount, 1) + 1).round(7)
            passed = np.clip(share, 0, 1) * amount
            sent.values[place, PASSED] = passed * (time > ALWAYS)
            sent.accumulate(sent.parts(since), range(PASSED, PASSED + 1))
