"""The replay: retrain on what was known, review a few cases each day, and count what they find."""

from bisect import bisect_left
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Literal

import numpy as np
import polars as pl

from tipoff.clock import DAY, TIME
from tipoff.learning.evaluation import reviews
from tipoff.learning.evaluation.replay_results import CHANCE, Effort, Findings, Replay
from tipoff.learning.evaluation.results import TIPOFF, Estimate
from tipoff.learning.evaluation.reviews import Ranked

MIN_KNOWN_FRAUD = 10
"""The first model waits for this many fraud labels."""
MIN_FRAUD_TO_FIND = 10
RETRAININGS = ("1q", "1mo", "1w", "1d")
"""The longest of these is taken that leaves at least two periods."""
MAX_PERIODS = 8
MAX_CANDIDATES = 2_000_000
"""With more, the replay begins later."""
USUAL_SHARE, MAX_SHARE = 0.01, 0.25
"""Of a day's candidates: the effort that is reported by default, and the most that is charted."""
ROUND_NUMBERS = [digit * 10**power for power in range(7) for digit in (1, 2, 5)]
RESAMPLES = 1_000


@dataclass(frozen=True)
class Candidates:
    """All that a team could have reviewed, and how each method scored it at the time."""

    subject: Literal["account", "transfer"]
    rows: pl.DataFrame
    """`time`, `subject` (a number for what is reviewed), `account`, `fraud`, `known_at` (null if
    the label has no date), and `money`: what a review at that time could still have stopped."""
    scores: pl.DataFrame
    """A column for each method. It is null where the method would ask for no review."""
    trainings: int
    currency: str | None = None
    notes: list[str] = field(default_factory=list)


def periods(fraud_known_at: pl.Series, times: pl.Series) -> list[tuple[int, int]]:
    """From each retraining to the next, for candidates at these `times`.

    Retrainings fall on the calendar's quarters, or on shorter units if the data is short.
    """
    if len(fraud_known_at) < MIN_KNOWN_FRAUD or times.is_empty():
        return []
    first, end = int(fraud_known_at.sort()[MIN_KNOWN_FRAUD - 1]), int(times.to_numpy().max()) + 1
    if len(times) > MAX_CANDIDATES:
        first = max(first, int(times.top_k(MAX_CANDIDATES).to_numpy().min()))
    days = pl.int_range(first // DAY + 1, -(-end // DAY), eager=True) * DAY
    for unit in RETRAININGS:
        starts = days.filter(days.cast(TIME).dt.truncate(unit).to_physical() == days)
        if len(starts) >= 2:
            return list(pairwise([*starts.tail(MAX_PERIODS), end]))
    return []


def in_one_currency(
    payments: pl.DataFrame, rates: Mapping[str, float]
) -> tuple[pl.Series, str | None, list[str]]:
    """Each `amount` in the commonest `currency`, that currency, and a note on any left out."""
    codes = payments["currency"].cast(pl.String)
    main = codes.filter(payments["amount"].is_not_null()).drop_nulls().mode().sort().first()
    amounts = payments["amount"].cast(pl.Float64).clip(lower_bound=0)
    if main is None:
        return amounts, None, []
    given = {code.upper(): rate for code, rate in rates.items()}
    factors = {str(main): 1.0}
    if main in given:
        factors = {code: rate / given[str(main)] for code, rate in given.items()}
    factor = codes.fill_null(main).replace_strict(factors, default=0.0)
    note = f"Money in other currencies than {main!s} is left out. exchange_rates would bring it in."
    return amounts * factor, str(main), [note] if (factor == 0).any() else []


def replayed(candidates: Candidates, reviews_per_day: int | None) -> Replay | None:
    """None if too little fraud was active."""
    rows = candidates.rows.with_columns(lead=(pl.col("known_at") - pl.col("time")) / DAY)
    frauds = rows.filter("fraud").group_by("account", "subject").agg(pl.max("money"))
    if len(frauds) < MIN_FRAUD_TO_FIND:
        return None
    times = pl.col("time").cast(TIME)
    begins, ends = rows.select(begins=times.min(), ends=times.max()).row(0)
    daily = len(rows) / ((ends.date() - begins.date()).days + 1)
    per_day = reviews_per_day or _round_numbers(USUAL_SHARE * daily)[-1]
    efforts = sorted({*_round_numbers(MAX_SHARE * daily), per_day})
    orders = {score.name: [Ranked.of(rows, score)] for score in candidates.scores}
    orders[CHANCE] = reviews.by_chance(rows)
    bootstrap = _Bootstrap(rows, frauds)
    chosen = {name: [rows[r.reviewed(per_day)] for r in own] for name, own in orders.items()}
    return Replay(
        subject=candidates.subject,
        begins=begins,
        ends=ends,
        trainings=candidates.trainings,
        reviews_per_day=per_day,
        candidates_per_day=daily,
        fraud=len(frauds),
        money=float(frauds["money"].sum()) or None,
        currency=candidates.currency,
        methods=[
            bootstrap.findings(name, chosen[name], chosen[TIPOFF], _curve(rows, own, efforts))
            for name, own in orders.items()
        ],
        notes=candidates.notes,
    )


def _round_numbers(at_least: float) -> list[int]:
    """1, 2, 5, 10, 20 and so on, up to the first that is as large."""
    return ROUND_NUMBERS[: bisect_left(ROUND_NUMBERS, at_least) + 1]


def _curve(rows: pl.DataFrame, orders: Sequence[Ranked], efforts: list[int]) -> list[Effort]:
    fraud = rows["fraud"].to_numpy()
    money = rows["money"].fill_null(0).to_numpy() * fraud
    curve = []
    for per_day in efforts:
        chosen = np.concatenate([order.reviewed(per_day) for order in orders])
        found, moved = fraud[chosen].sum() / len(orders), money[chosen].sum() / len(orders)
        curve.append(Effort(reviews_per_day=per_day, found=found, money=moved))
    return curve


class _Bootstrap:
    """Draws whole accounts, and the same ones for every method."""

    def __init__(self, rows: pl.DataFrame, frauds: pl.DataFrame) -> None:
        self._accounts = np.unique(frauds["account"])
        self._fraud, self._money = self._sums(frauds), self._sums(frauds, "money")
        self._good = rows.filter(~pl.col("fraud"))["account"].n_unique()
        self._random, size = np.random.default_rng(0), len(self._accounts)
        drawn = self._random.multinomial(size, np.full(size, 1 / size), RESAMPLES)
        self._weights = np.vstack([np.ones(size), drawn])
        """(1 + RESAMPLES, fraud accounts). The first row is the data as it is."""

    def findings(
        self,
        name: str,
        draws: Sequence[pl.DataFrame],
        of_tipoff: Sequence[pl.DataFrame],
        curve: list[Effort],
    ) -> Findings:
        """`draws` have the reviewed rows: one table, or several for chance."""
        caught = pl.concat(draws).filter("fraud")
        found = self._sums(caught) / len(draws)
        money = self._sums(caught, "money") / len(draws)
        gain = self._sums(of_tipoff[0].filter("fraud")) - found
        return Findings(
            name=name,
            reviews=sum(map(len, draws)) / len(draws),
            found=self._part_of(found, self._fraud),
            days_early=self._median(caught.drop_nulls("lead")),
            money=self._part_of(money, self._money) if self._money.any() else None,
            bothered=self._bothered(draws),
            tipoff_gain=None if name == TIPOFF else self._part_of(gain, self._fraud),
            curve=curve,
        )

    def _sums(self, frauds: pl.DataFrame, column: str | None = None) -> np.ndarray:
        values = frauds[column].fill_null(0).to_numpy() if column else None
        return np.bincount(self._places(frauds), values, len(self._accounts))

    def _places(self, frauds: pl.DataFrame) -> np.ndarray:
        return np.searchsorted(self._accounts, frauds["account"].to_numpy())

    def _part_of(self, part: np.ndarray, whole: np.ndarray) -> Estimate:
        """Its share of the whole is what varies."""
        with np.errstate(invalid="ignore"):
            return _estimate(whole.sum() * (self._weights @ part) / (self._weights @ whole))

    def _median(self, caught: pl.DataFrame) -> Estimate | None:
        if caught.is_empty():
            return None
        ordered = caught.sort("lead")
        places, leads, medians = self._places(ordered), ordered["lead"].to_numpy(), []
        for weights in self._weights:
            so_far = weights[places].cumsum()
            if so_far[-1]:
                medians.append(leads[so_far.searchsorted(so_far[-1] / 2)])
        return _estimate(np.array(medians))

    def _bothered(self, draws: Sequence[pl.DataFrame]) -> Estimate:
        value = np.mean([rows.filter(~pl.col("fraud"))["account"].n_unique() for rows in draws])
        drawn = self._random.binomial(self._good, value / max(self._good, 1), RESAMPLES)
        return _estimate(np.r_[value, drawn])


def _estimate(values: np.ndarray) -> Estimate:
    """From the value, and then its draws."""
    low, high = np.nanquantile(values, [0.025, 0.975])
    return Estimate(value=values[0], low=low, high=high)
