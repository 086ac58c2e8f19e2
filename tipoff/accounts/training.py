"""Training a model for each horizon: a classifier if there are labels, an anomaly rank if not."""

import logging
from datetime import UTC, datetime
from importlib.metadata import version

import polars as pl
import xgboost
from sklearn.metrics import roc_auc_score

from tipoff.accounts.anomaly import AnomalyRank
from tipoff.accounts.classifier import Classifier, fit_classifier
from tipoff.accounts.examples import FEWEST, Examples, label_delay, labeled_survivors
from tipoff.accounts.horizons import Horizon
from tipoff.accounts.inputs import Learned
from tipoff.accounts.model import HELD_OUT, HorizonSummary, Judge, Model, ModelInfo
from tipoff.accounts.network import Network
from tipoff.accounts.observations import Observations
from tipoff.clock import DAY, moment
from tipoff.errors import InputError

log = logging.getLogger(__name__)

RECORDED = {
    "horizons",
    "snapshot_days",
    "unlisted",
    "label_delay_days",
    "seed",
    "exclude_columns",
    "exclude_families",
}


def train(seen: Observations, *, gnn: bool = False) -> Model:
    examples = examples_by_horizon(seen)
    seed = seen.settings.seed
    network = (
        Network.fit([(seen.evidence(h), e) for h, e in examples.items()], seed) if gnn else None
    )

    judges: dict[Horizon, Judge] = {}
    held_out, summaries = [], []
    for horizon, known in examples.items():
        evidence = seen.evidence(horizon)
        learned = Learned.of(evidence, seen.atlas, network)
        log.info(f"Training for {horizon} on {known.balance} accounts")
        judges[horizon], risk = fit_classifier(evidence, known, seen.history.labels, learned, seed)
        rows = known.table.with_columns(horizon_days=pl.lit(horizon.days, pl.Int64), risk=risk)
        held_out.append(rows.select(list(HELD_OUT)))
        summaries.append(_summary(horizon, rows))
    info = _info(seen, Classifier.score_kind, summaries, gnn)
    return Model(info, judges, pl.concat(held_out), seen.atlas, network and network.for_views())


def examples_by_horizon(seen: Observations) -> dict[Horizon, Examples]:
    """For the horizons that have enough of both classes."""
    history, settings = seen.history, seen.settings
    if settings.unlisted == "normal" and history.timed and settings.label_delay_days is None:
        log.warning(
            f"Only accounts at least {label_delay(history, settings) / DAY:.0f} days old are "
            "trained on, since labels take time to come (the setting label_delay_days)."
        )
    found = {h: labeled_survivors(h.accounts(history), history, settings) for h in seen.horizons}
    if not any(examples.enough for examples in found.values()):
        raise InputError(_too_few(seen, found[seen.horizons[0]]))
    for horizon, examples in found.items():
        if not examples.enough:
            log.warning(f"No model for {horizon}: only {examples.balance} accounts reached it.")
    return {
        horizon: labeled_survivors(seen.evidence(horizon).cohort.accounts, history, settings)
        for horizon, examples in found.items()
        if examples.enough
    }


def _too_few(seen: Observations, examples: Examples) -> str:
    labels = seen.history.labels
    if seen.settings.unlisted != "normal" and labels["fraud"].all():
        remedy = 'Label some normal accounts, or set unlisted = "normal" in tipoff.toml.'
    elif not labels["fraud"].any():
        remedy = "Every label is normal: label some fraud as well."
    elif examples.fraud.sum() < labels["fraud"].sum():
        remedy = (
            f"Of {labels['fraud'].sum():,} fraud labels, the rest are of stubs, of accounts too "
            "young, or came before the cut-off. Load more, or lower horizons or label_delay_days."
        )
    else:
        remedy = "Load more labels."
    return (
        f"Too few labels to train on: {examples.balance} accounts for {seen.horizons[0]}, "
        f"and it takes {FEWEST} of each.\n{remedy} Until then, "
        "`tipoff train --unsupervised` ranks accounts by how unusual they are."
    )


def rank_anomalies(seen: Observations, *, gnn: bool = False) -> Model:
    if gnn:
        log.warning("The graph network is left out: only a model with labels can use it.")
    log.warning(
        "Without labels, accounts are ranked by how unusual they are. "
        "That rank is not a probability of fraud."
    )
    # A rank needs peers of the same age; the first horizon also takes the young.
    first, *later = seen.horizons
    peopled = [first, *(h for h in later if len(h.accounts(seen.history)) >= AnomalyRank.FEWEST)]
    judges: dict[Horizon, Judge] = {h: AnomalyRank.fit(seen.evidence(h).features) for h in peopled}
    info = _info(
        seen, AnomalyRank.score_kind, [HorizonSummary(days=h.days) for h in peopled], False
    )
    return Model(info, judges, pl.DataFrame(schema=HELD_OUT))


def _summary(horizon: Horizon, held_out: pl.DataFrame) -> HorizonSummary:
    fraud = int(held_out["fraud"].sum())
    auc = roc_auc_score(held_out["fraud"], held_out["risk"])
    return HorizonSummary(days=horizon.days, fraud=fraud, normal=len(held_out) - fraud, auc=auc)


def _info(seen: Observations, kind: str, horizons: list[HorizonSummary], gnn: bool) -> ModelInfo:
    libraries = {name: version(name) for name in ("tipoff", "numpy", "polars", "scipy")}
    return ModelInfo(
        trained_at=datetime.now(UTC),
        data_from=moment(int(seen.history.users["start"].to_numpy().min())),
        outages=[str(outage) for outage in seen.outages],
        as_of=moment(seen.history.now),
        score_kind=kind,
        horizons=horizons,
        families=seen.families,
        gnn=gnn,
        settings=seen.settings.model_dump(mode="json", include=RECORDED),
        libraries=libraries | {"xgboost": xgboost.__version__},
    )
