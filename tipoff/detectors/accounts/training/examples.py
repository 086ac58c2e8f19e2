"""Which accounts the model learns from, with what label, and over which part of their lives."""

from dataclasses import dataclass

import polars as pl

from tipoff.clock import ALWAYS, DAY, MONTH
from tipoff.engine.cutoffs import CutoffRule, last_events
from tipoff.engine.history import History
from tipoff.settings import Settings

MIN_EXAMPLES = 3
"""Labeled accounts of each class, to train on."""
MIN_FOR_PROBABILITY = 10
"""With fewer, cross-validation cannot calibrate the model, and its score is a rank."""
NORMAL_PER_FRAUD, SMALLEST_SAMPLE, LARGEST_SAMPLE = 30, 4_000, 12_000
"""More normal accounts teach little and cost much. The setting `training_sample` overrides this."""
USUAL_DELAY = 30 * DAY
TAKEOVER_SPAN = MONTH
"""An account that was taken over is an example of fraud for this long before its label."""


@dataclass(frozen=True)
class Examples:
    accounts: pl.DataFrame
    """Rows of `history.users` with fraud, fraud_type and known_at (null if only assumed to be
    normal). Each is an example from `begins` to `ends`."""
    share: float = 1.0
    """Of the normal accounts, the share that was sampled."""

    @property
    def fraud(self) -> int:
        return int(self.accounts["fraud"].sum())

    @property
    def normal(self) -> int:
        return len(self.accounts) - self.fraud

    @property
    def balance(self) -> str:
        return f"{self.fraud:,} fraud and {self.normal:,} normal"

    @property
    def enough(self) -> bool:
        return are_enough(self.fraud, self.normal)

    def sampled(self, settings: Settings) -> "Examples":
        share = normal_share(self.fraud, self.normal, settings)
        cleared = int(self.accounts.select(CLEARED.sum()).item())
        return self.at_share(share, keeps_cleared(cleared, settings))

    def sampled_to_test(self, settings: Settings) -> "Examples":
        """Measuring a rate of false alarms takes many normal accounts, however few are fraud."""
        largest = {"training_sample": largest_sample(settings)}
        return self.sampled(settings.model_copy(update=largest))

    def at_share(self, share: float, keep_cleared: bool) -> "Examples":
        kept = pl.col("fraud") | drawn(share) | (CLEARED & keep_cleared)
        return Examples(self.accounts.filter(kept), share)


CLEARED = ~pl.col("fraud") & pl.col("known_at").is_not_null()


def are_enough(fraud: int, normal: int) -> bool:
    return min(fraud, normal) >= MIN_EXAMPLES


def normal_share(fraud: int, normal: int, settings: Settings) -> float:
    usual = min(max(NORMAL_PER_FRAUD * fraud, SMALLEST_SAMPLE), LARGEST_SAMPLE)
    return min(1.0, max(settings.training_sample or usual, fraud) / max(normal, 1))


def largest_sample(settings: Settings) -> int:
    return settings.training_sample or LARGEST_SAMPLE


def keeps_cleared(cleared: int, settings: Settings) -> bool:
    """An account that was looked at and cleared is worth more than an assumed normal."""
    return settings.unlisted == "normal" and cleared <= largest_sample(settings)


def drawn(share: float) -> pl.Expr:
    """By the id alone, so that one training's sample is the next one's too."""
    return pl.col("key") // 2**8 % 2**24 < share * 2**24


def labeled_accounts(
    history: History, settings: Settings, rule: CutoffRule, wait: int | None = None
) -> Examples:
    """Fraud is an example only before its label. `wait` stands in for `waiting_time`."""
    users = history.users.filter(~pl.col("stub"), ~pl.col("unsure"), pl.col("start") <= history.now)
    accounts = _with_labels(users, history, settings)
    if settings.unlisted == "normal":
        wait = waiting_time(history, settings, rule) if wait is None else wait
        old_enough = (pl.col("start") <= history.now - wait) | (not history.timed)
        accounts = accounts.filter(old_enough).with_columns(pl.col("fraud").fill_null(False))
    accounts = accounts.drop_nulls("fraud")

    dated, ends = pl.col("known_at") > ALWAYS, pl.lit(history.now)
    if rule is not CutoffRule.NONE:
        # Without a date, the ban is taken to have followed the last event.
        frauds = accounts.filter("fraud").with_columns(time=history.now)
        found = last_events(frauds, history)
        last = pl.col("node").replace_strict(frauds["node"], found, default=None)
        banned = pl.when(dated).then("known_at").otherwise(pl.coalesce(last, "start"))
        ends = pl.when("fraud").then(pl.min_horizontal(banned, history.now)).otherwise(ends)
    taken = pl.when("taken_over", dated).then(ends - TAKEOVER_SPAN)
    accounts = accounts.with_columns(begins=pl.max_horizontal("start", taken), ends=ends)
    return Examples(accounts.filter(pl.col("begins") <= pl.col("ends")).drop("taken_over"))


def _with_labels(users: pl.DataFrame, history: History, settings: Settings) -> pl.DataFrame:
    labels = history.labels.with_columns(taken_over=pl.col("fraud") & taken_over(settings))
    changed = history.takeovers.join(labels.filter("fraud"), on="node", how="anti")
    labels = pl.concat(
        [
            labels.join(changed, on="node", how="anti"),
            changed.with_columns(fraud=True, taken_over=True),
        ],
        how="diagonal",
    )
    return users.join(labels, on="node", how="left", maintain_order="left")


def waiting_time(history: History, settings: Settings, rule: CutoffRule) -> int:
    """How old an account must be before the lack of a label says that it is normal.

    With dated labels no account has to wait: see `sampling.with_weights`.
    """
    if settings.label_delay_days is not None:
        return settings.label_delay_days * DAY
    if rule is CutoffRule.EXACT or not history.timed:
        return 0
    first = history.users.filter(~pl.col("stub"))["start"].to_numpy().min(initial=history.now)
    return min(USUAL_DELAY, (history.now - int(first)) // 2)


def label_delay(history: History, settings: Settings) -> int | None:
    """The age by which four in five fraud labels had come, among the older half of the fraud.

    The younger half would hide the slow labels. Verdicts after "now" do not count: the data may
    be years older than its review.
    """
    dated = history.labels.filter("fraud", pl.col("known_at").is_between(ALWAYS + 1, history.now))
    fraud = dated.remove(taken_over(settings)).join(
        history.users.filter(~pl.col("stub")), on="node"
    )
    older = fraud.filter(pl.col("start") <= pl.col("start").median())
    delay = (older["known_at"] - older["start"]).quantile(0.8)
    return None if delay is None else max(int(delay), 0)


def taken_over(settings: Settings) -> pl.Expr:
    kind = pl.col("fraud_type").str.to_lowercase().str.replace_all(r"[\s-]", "_")
    return kind.is_in([name.lower() for name in settings.takeover_types]).fill_null(False)
