"""The latest scoring, in memory."""

import polars as pl

from tipoff.clock import moment
from tipoff.detectors.score_store import ScoreStore, ScoringInfo
from tipoff.service.index import Index
from tipoff.service.messages import AccountRisk
from tipoff.store.inbox import Flag

OF_ACCOUNTS = (
    "risk",
    "flagged",
    "score_kind",
    "horizon_days",
    "likely_type",
    "reasons",
    "reason_codes",
    pl.selectors.by_name("idle_since", require_all=False),
)
OF_TABLES: dict[str, tuple[str | pl.Expr, ...]] = {
    "older": (
        "changed_at",
        pl.col("reasons").alias("current_reasons"),
        pl.selectors.by_name("reason_codes", require_all=False).name.prefix("current_"),
    ),
    "signups": (
        pl.col("risk").alias("signup_risk"),
        "risk_at_signup",
        pl.col("reasons").alias("signup_reasons"),
        pl.selectors.by_name("reason_codes", require_all=False).name.prefix("signup_"),
    ),
}


class ScoredAccounts:
    def __init__(self, store: ScoreStore, info: ScoringInfo) -> None:
        rows = store.accounts(info).select("user_id", *OF_ACCOUNTS)
        for name, columns in OF_TABLES.items():
            if (table := store.table(info, name)) is not None:
                more = table.select("user_id", *columns).collect()
                rows = rows.join(more, on="user_id", how="full", coalesce=True)
        self._index, self._info = Index(rows, "user_id"), info

    def get(self, user_id: str, flag: Flag | None = None) -> AccountRisk | None:
        """A live `flag` is newer than the scoring, and takes its place."""
        row = self._index.first(user_id)
        if row is None and flag is None:
            return None
        known = {name: value for name, value in (row or {}).items() if value is not None}
        known |= {"scored_at": self._info.scored_at, "model_version": self._info.model_version}
        if flag:
            known.pop("idle_since", None)
            known |= flag._asdict() | {"flagged": True, "flagged_live_at": moment(flag.raised_at)}
        return AccountRisk(**known)
