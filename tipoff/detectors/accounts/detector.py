"""The account model as a detector."""

from pathlib import Path

import polars as pl

from tipoff.detectors.accounts.legacy.model import LegacyModel
from tipoff.detectors.accounts.legacy.scoring import score_with_legacy
from tipoff.detectors.accounts.model.account_model import AccountModel
from tipoff.detectors.accounts.scoring import everyone, reuse, threshold
from tipoff.detectors.accounts.scoring.feature_files import FeatureFiles
from tipoff.detectors.accounts.scoring.properties import node_properties
from tipoff.detectors.accounts.training import fitting
from tipoff.detectors.accounts.training.promotion import decide_promotion
from tipoff.detectors.base import Detector, PromotionDecision, ScoringRun, Tables
from tipoff.detectors.dataset import Dataset
from tipoff.detectors.model_info import DetectorSummary, ModelInfo
from tipoff.detectors.version_info import new_outages
from tipoff.features.context import FeatureContext

Model = AccountModel | LegacyModel

IN_FILE = ("user_id", "risk", "flagged", "score_kind", "horizon_days", "reasons")


class AccountDetector(Detector[Model]):
    name, title = "accounts", "accounts"

    def missing(self, dataset: Dataset) -> str | None:
        context = dataset.context
        by_signups_alone = context.families == ("signup",)
        if not context.families or (by_signups_alone and not fitting.can_train(context)):
            return "there are no contacts, activity or profiles"
        return None

    def fit(self, dataset: Dataset, *, gnn: bool = False) -> Model:
        context = dataset.context
        method = fitting.rank_anomalies if context.history.labels.is_empty() else fitting.train
        return method(context, gnn=gnn)

    def save(self, model: Model, version: Path) -> None:
        model.save(version / self.name if isinstance(model, AccountModel) else version)

    def load(self, version: Path, info: ModelInfo) -> Model | None:
        if (version / self.name).exists():
            return AccountModel.load(version / self.name, info)
        return LegacyModel.load(version, info) if info.horizons else None

    def describe(self, model: Model, dataset: Dataset, info: ModelInfo) -> ModelInfo:
        older = {"older": DetectorSummary(score_kind="rank")} if "older" in info.detectors else {}
        return model.info.model_copy(update={"detectors": info.detectors | older})

    def challenge(
        self, dataset: Dataset, in_use: Model | None, info: ModelInfo
    ) -> PromotionDecision[Model]:
        return decide_promotion(dataset, in_use, info)

    def score(self, model: Model, run: ScoringRun) -> Tables:
        context = run.dataset.context
        files, outages = (
            FeatureFiles(run.folder, len(context.batches)),
            new_outages(context, model.info),
        )
        run.report["outages"] = [f"{outage}. Risks since then are capped." for outage in outages]
        if isinstance(model, LegacyModel):
            return score_with_legacy(model, run, files)
        scorer = everyone.scorer_for_now(context, model)
        # Capped risks are no basis for the next scoring's, and a graph network sees too far.
        basis = {} if outages or model.network else reuse.basis_of(scorer)
        kept = reuse.reuse_for(scorer, basis, run.previous, run.previous_files) if basis else None
        risks = everyone.score_everyone(scorer, files, kept)
        accounts = everyone.capped(scorer, risks.accounts, outages) if outages else risks.accounts
        reference = threshold.reference_risks(scorer, accounts)
        open_risks = accounts.filter(~pl.col("labeled"))["risk"].to_numpy()
        chosen = threshold.threshold_for(model, reference, open_risks, context.settings)
        accounts = accounts.with_columns(flagged=pl.col("risk") > chosen.risk)
        accounts = everyone.with_reasons(scorer, accounts, files)
        run.report.update(threshold=chosen, drift=risks.drift)
        tables = account_tables(context, accounts, risks.learned, run.version)
        context.history.forget_results()  # which makes room for the other detectors
        if basis:
            basis[reuse.BASIS] = basis[reuse.BASIS].with_columns(threshold=chosen.risk)
        return tables | basis | ({"reference": threshold.as_table(reference)} if reference else {})

    def files(self, tables: Tables) -> Tables:
        by_horizon = pl.selectors.starts_with("risk_day_")
        columns = (*IN_FILE, by_horizon, "likely_type", "model_version", "reason_codes")
        return {"accounts.csv": tables["accounts"].select(columns)}

    def user_properties(self, tables: Tables) -> pl.DataFrame:
        return tables["_properties"]


def account_tables(
    context: FeatureContext, accounts: pl.DataFrame, learned: pl.DataFrame, version: ModelInfo
) -> Tables:
    ranked = (
        accounts.drop("node", "fraud")
        .rename({"time": "cutoff"})
        .with_columns(score_kind=pl.lit(version.score_kind), model_version=version.version)
        .sort("risk", "user_id", descending=[True, False])
    )
    return {"accounts": ranked, "_properties": node_properties(context, ranked, learned)}
