"""The account model as a detector."""

from dataclasses import dataclass, field, replace
from pathlib import Path

import polars as pl

from graphdb.review import casework
from tipoff.detectors.accounts.evaluation import replay
from tipoff.detectors.accounts.model.account_model import AccountModel
from tipoff.detectors.accounts.reasons.catalog import CODES
from tipoff.detectors.accounts.scoring import everyone, mules, stakes, threshold
from tipoff.detectors.accounts.scoring.drift import Drift
from tipoff.detectors.accounts.scoring.feature_files import FeatureFiles
from tipoff.detectors.accounts.scoring.properties import node_properties
from tipoff.detectors.accounts.scoring.triage import COLUMNS, Triage
from tipoff.detectors.accounts.training import fitting
from tipoff.detectors.accounts.training.promotion import decide_promotion
from tipoff.detectors.base import Detector, Scores, ScoringRun
from tipoff.detectors.dataset import Dataset
from tipoff.detectors.labels import LABEL
from tipoff.detectors.model_info import ModelInfo
from tipoff.detectors.version_info import new_outages
from tipoff.learning.evaluation.replay import Candidates
from tipoff.learning.promotion import PromotionDecision
from tipoff.learning.threshold import Threshold

IN_FILE = ("user_id", "risk", "flagged", "score_kind", "horizon_days", "reasons")


@dataclass(frozen=True, kw_only=True)
class AccountScores(Scores):
    accounts: pl.DataFrame
    """The riskiest first."""
    threshold: Threshold
    outages: list[str] = field(default_factory=list)
    drift: Drift | None = None
    batches: int = 1
    """How many files hold the values that the model saw."""

    @classmethod
    def of(
        cls,
        accounts: pl.DataFrame,
        threshold: Threshold,
        reference: pl.DataFrame | None = None,
        properties: pl.DataFrame | None = None,
        triage: Triage | None = None,
    ) -> "AccountScores":
        """From the rows of `ranked`."""
        tables = {"accounts": accounts} | (triage.tables if triage else {})
        if reference is not None:
            tables["reference"] = reference
        by_horizon = pl.selectors.starts_with("risk_day_")
        columns = (*IN_FILE, by_horizon, "likely_type", "model_version", "reason_codes", "label")
        return cls(
            tables=tables,
            files={"accounts.csv": accounts.select(*columns, *COLUMNS)},
            user_properties=properties,
            accounts=accounts,
            threshold=threshold,
        )


class AccountDetector(Detector[AccountModel]):
    name, title = "accounts", "accounts"
    reason_codes = CODES

    def missing(self, dataset: Dataset) -> str | None:
        context = dataset.context
        by_signups_alone = context.families == ("signup",)
        if not context.families or (by_signups_alone and not fitting.can_train(context)):
            return "there are no contacts, activity or profiles"
        return None

    def fit(self, dataset: Dataset, *, gnn: bool = False) -> AccountModel:
        context = dataset.context
        method = fitting.rank_anomalies if context.history.labels.is_empty() else fitting.train
        return method(context, gnn=gnn)

    def save(self, model: AccountModel, version: Path) -> None:
        model.save(version / self.name)

    def load(self, version: Path, info: ModelInfo) -> AccountModel | None:
        return AccountModel.load(version / self.name, info) if info.horizons else None

    def describe(self, model: AccountModel, dataset: Dataset, info: ModelInfo) -> ModelInfo:
        return model.info.model_copy(update={"detectors": info.detectors})

    def challenge(
        self, dataset: Dataset, in_use: AccountModel | None, info: ModelInfo
    ) -> PromotionDecision[AccountModel]:
        return decide_promotion(dataset, in_use, info)

    def candidates(self, dataset: Dataset) -> Candidates | None:
        return replay.candidates(dataset.context)

    def score(self, model: AccountModel, run: ScoringRun) -> AccountScores:
        context = run.dataset.context
        files = FeatureFiles(run.folder, len(context.batches))
        outages = new_outages(context, model.info)
        scorer = everyone.scorer_for_now(context, model)
        risks = everyone.score_everyone(scorer, files)
        accounts = everyone.capped(scorer, risks.accounts, outages) if outages else risks.accounts
        triage = _triage(run)
        accounts = triage.applied(scorer, accounts)
        chosen, reference = threshold.of_scoring(scorer, accounts, triage)
        accounts = everyone.with_reasons(scorer, threshold.with_flags(accounts, chosen), files)
        accounts = ranked(accounts, run.version)
        properties = node_properties(context, accounts, risks.learned)
        context.history.forget_results()  # which makes room for the other detectors
        idle, labeled = accounts["idle_since"].count(), accounts.filter("labeled")["user_id"]
        return replace(
            AccountScores.of(accounts, chosen, reference, properties, triage),
            summary=triage.summary(idle, labeled, context.settings),
            outages=[f"{outage}. Risks since then are capped." for outage in outages],
            drift=risks.drift,
            batches=files.batches,
        )


def _triage(run: ScoringRun) -> Triage:
    history, settings = run.dataset.context.history, run.dataset.settings
    counts = stakes.amount_counts(history)
    rates = stakes.rates_of(counts, settings.exchange_rates)
    from_fraud, large = (
        mules.fraud_money(run.dataset.transfers),
        stakes.large_payment(counts, rates),
    )
    return Triage(
        run.previous("scorings"),
        [] if history.rewound else casework.in_progress(run.graph),
        rates,
        mules.find_mules(history, from_fraud, rates, large, settings.fraud_money_share),
    )


def ranked(accounts: pl.DataFrame, version: ModelInfo) -> pl.DataFrame:
    """Scored accounts as they are stored."""
    rows = accounts.with_columns(
        label=LABEL, score_kind=pl.lit(version.score_kind), model_version=version.version
    )
    stored = rows.drop("node", "fraud").rename({"time": "cutoff"})
    return stored.sort("risk", "user_id", descending=[True, False])
