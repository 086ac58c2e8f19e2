"""Which risks of the last scoring still hold, so that a day costs what changed in it."""

import json
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
import polars as pl

from tipoff.clock import ALWAYS, DAY, MONTH
from tipoff.detectors.accounts.scoring.feature_files import FeatureFiles
from tipoff.detectors.accounts.scoring.scorer import Scorer
from tipoff.features.asof.account_fingerprints import account_fingerprints
from tipoff.features.asof.contacts import columns
from tipoff.features.asof.fingerprints import DailyFingerprints
from tipoff.features.context import FeatureContext
from tipoff.features.horizons import Horizon

BASIS, FINGERPRINTS = "basis", "account_fingerprints"
FEWEST_ACCOUNTS = 20_000
"""With fewer, scoring everyone takes seconds, so no quiet account waits."""
QUIET_FOR = DAY
"""After its latest event, an account's shortest windows still move."""
YOUNG = MONTH
OF_THRESHOLD = 0.5
"""An account with more than this share of the threshold is always scored."""


@dataclass(frozen=True)
class Reuse:
    accounts: pl.DataFrame = field(default_factory=pl.DataFrame)
    """The last scoring's, with today's `node`."""
    unchanged_until: int = ALWAYS
    """Before this time, the events and the labels are as they were."""
    quiet: pl.Series = field(default_factory=lambda: pl.Series("node", [], pl.Int64))
    """The accounts that keep their risk and their features."""
    files: FeatureFiles | None = None

    def at_horizon(self, moments: pl.DataFrame, horizon: Horizon) -> pl.DataFrame:
        """`node` and `risk` of those of the moments that are exactly as they were."""
        if (column := f"risk_day_{horizon.days}") not in self.accounts:
            return pl.DataFrame(schema={"node": pl.Int64, "risk": pl.Float64})
        same = moments.filter(pl.col("time") < self.unchanged_until)
        known = self.accounts.select("node", risk=column).drop_nulls()
        return known.join(same, on="node", how="semi")


def days_to_keep(context: FeatureContext) -> int:
    """For how long a result may stand in for today's, if little has happened to it."""
    return context.settings.rescore_days if len(context.history.users) >= FEWEST_ACCOUNTS else 0


def basis_of(scorer: Scorer) -> dict[str, pl.DataFrame]:
    """The tables from which the next scoring can tell what has changed since this one."""
    context, info = scorer.context, scorer.model.info
    history, settings = context.history, context.settings
    recipe = [
        context.cache.recipe(context.snapshots.grid, scorer.model.features.families),
        *(info.version, str(info.trained_at), settings.base_rate, settings.timezone),
        *(len(context.batches), list(settings.horizons), dict(sorted(history.first_times.items()))),
    ]
    signups = history.signups.with_columns(time=pl.col("created_at").dt.epoch("us"))
    basis = {
        "recipe": json.dumps(recipe),
        "now": history.now,
        "events": DailyFingerprints.of(history).model_dump_json(),
        "labels": DailyFingerprints.of_labels(history).model_dump_json(),
        "signups": DailyFingerprints.of_tables([signups.drop_nulls("time")]).model_dump_json(),
    }
    tables = {BASIS: pl.DataFrame([basis])}
    if days_to_keep(context):
        tables[FINGERPRINTS] = history.users.select("user_id", account_fingerprints(history))
    return tables


def reuse_for(
    scorer: Scorer,
    basis: dict[str, pl.DataFrame],
    previous: Callable[[str], pl.DataFrame | None],
    files: FeatureFiles | None,
) -> Reuse:
    history, last = scorer.context.history, previous(BASIS)
    if last is None or (accounts := previous("accounts")) is None:
        return Reuse()
    now, then = basis[BASIS].row(0, named=True), last.row(0, named=True)
    if now["recipe"] != then["recipe"] or now["now"] < then["now"] or not history.coverage:
        return Reuse()
    accounts = accounts.join(history.users.select("user_id", "node"), on="user_id")
    read = DailyFingerprints.model_validate_json
    # A sign-up's features look at the whole of its day.
    until = min(
        read(now[part]).first_difference(read(then[part])) - DAY * (part == "signups")
        for part in ("events", "labels", "signups")
    )
    before = previous(FINGERPRINTS)
    if before is None or FINGERPRINTS not in basis:
        return Reuse(accounts, until)
    untouched = basis[FINGERPRINTS].join(before, on=["user_id", "fingerprint"], how="semi")
    calm = accounts.join(untouched, on="user_id", how="semi").filter(
        pl.col("risk") < OF_THRESHOLD * then["threshold"]
    )
    return Reuse(accounts, until, _not_due(scorer, calm), files)


def _not_due(scorer: Scorer, accounts: pl.DataFrame) -> pl.Series:
    """Each account's turn comes once in `rescore_days`, on a day that follows from its id."""
    history, days = scorer.context.history, scorer.context.settings.rescore_days
    rows = accounts.select("node", judged="cutoff").join(history.users, on="node")
    latest = np.full(len(history.users), ALWAYS)
    for events in history.event_tables:
        np.maximum.at(latest, *columns(events, "node", "time"))
    offset, judged = (pl.col("key") // 2**16 % days).cast(pl.Int64), pl.col("judged")
    return rows.filter(
        (judged // DAY + offset) // days == (history.now // DAY + offset) // days,
        pl.lit(pl.Series(latest)).gather(pl.col("node")) < judged - QUIET_FOR,
        pl.col("start") < judged - YOUNG,
    )["node"]
