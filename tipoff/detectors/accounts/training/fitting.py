"""Training the account model: a classifier if there are labels, and an anomaly rank if not."""

import logging

import numpy as np
import polars as pl

from tipoff.clock import ALWAYS, DAY
from tipoff.detectors.accounts.model import fraud_types
from tipoff.detectors.accounts.model.account_model import (
    HELD_OUT,
    AccountModel,
    TypicalSeries,
    wording_for,
)
from tipoff.detectors.accounts.model.anomaly import AnomalyRanks
from tipoff.detectors.accounts.model.classifier import (
    Classifier,
    fit_ratios,
    fit_stackers,
    margins_of,
    model_columns,
    with_ratios,
)
from tipoff.detectors.accounts.model.network import Network
from tipoff.detectors.accounts.training import sampling
from tipoff.detectors.accounts.training.examples import (
    FEWEST,
    FEWEST_FOR_PROBABILITY,
    Examples,
    drawn,
    label_delay,
    labeled_accounts,
    waiting_time,
)
from tipoff.detectors.accounts.training.leaks import leak_warnings
from tipoff.detectors.accounts.training.summary import summarized
from tipoff.detectors.model_info import HorizonSummary
from tipoff.detectors.version_info import new_info
from tipoff.errors import InputError
from tipoff.explain.accounts.wording import Wording, duration, tie_verb
from tipoff.explain.typical import Usual, mean_series
from tipoff.features.context import FeatureContext, FeatureSet
from tipoff.features.cutoffs import (
    CutoffRule,
    dated_by_last_event,
    last_events,
    rule_for,
    with_cutoffs,
)
from tipoff.features.matrix import series_in
from tipoff.models.calibration import AgeCalibration
from tipoff.models.folds import FITS
from tipoff.models.risk_scale import RiskScale
from tipoff.models.stacker import Stacker
from tipoff.threads import parallel_map

log = logging.getLogger(__name__)

MOMENTS_APART = 4
"""An account has one type at all its moments, so only some of them are learned from."""
TRAINING = "Training for accounts"
PEERS = 8_000
"""Accounts that an anomaly rank compares with."""
OF_A_MODEL = ("position", "known_fraud", "neighbors", "embedding")
"""Families that only a model with labels has a use for."""


def train(context: FeatureContext, *, gnn: bool = False) -> AccountModel:
    history, settings, rule = context.history, context.settings, rule_for(context.history)
    note_unlabeled(context, rule)
    examples = labeled_accounts(history, settings, rule)
    if not examples.enough:
        raise InputError(too_few(context, examples))
    features = FeatureSet(context.families, rule, context.embedding)
    rows, share = training_rows(context, examples, features)
    return with_warnings(fit(context, features, rows, share, gnn=gnn), rows)


def with_warnings(model: AccountModel, rows: pl.DataFrame) -> AccountModel:
    """Says if it is too good to be true, or no good at all."""
    for warning in filter(None, [*leak_warnings(rows, "profile."), model.info.warning]):
        log.warning(warning)
    return model


def can_train(context: FeatureContext) -> bool:
    return labeled_accounts(context.history, context.settings, rule_for(context.history)).enough


def training_rows(
    context: FeatureContext, examples: Examples, features: FeatureSet
) -> tuple[pl.DataFrame, float]:
    """The examples' moments with their weights and features, and the share of normal accounts."""
    history, sample = context.history, examples.sampled(context.settings)
    sizes = examples.fraud, round(examples.normal * sample.share)
    moments = sampling.training_moments(sample, history, context.horizons, features.rule, sizes)
    moments = sampling.with_weights(moments, history.now, sample.share)
    context.prepare_snapshots(moments)
    log.info(f"Computing features of {sample.balance} accounts to train on")
    context.prepare_ties(features.families)
    at_random = pl.col("role") == sampling.AT_RANDOM
    parts = [
        (context, moments.remove(at_random)),
        (_as_in_use(context, features.rule), moments.filter(at_random)),
    ]
    rows = pl.concat(
        part.hstack(own.many_features(part, features)) for own, part in parts if len(part)
    )
    return rows.with_columns(fit="fold"), sample.share


def _as_in_use(context: FeatureContext, rule: CutoffRule) -> FeatureContext:
    """For the recall to expect. Fraud that is still active has few banned neighbors so far, so here
    a fraud label with no date is known only from its account's last event."""
    history = context.history
    if rule is not CutoffRule.LAST_EVENT:
        return context
    last = last_events(history.labels.with_columns(time=history.now), history)
    return context.with_labels(dated_by_last_event(history.labels, last))


def fit(
    context: FeatureContext,
    features: FeatureSet,
    rows: pl.DataFrame,
    share: float,
    *,
    gnn: bool = False,
) -> AccountModel:
    seed = context.settings.seed
    network = Network.fit(context.history, rows, features.rule, seed) if gnn else None
    if network:
        rows = rows.hstack(network.features(context.history, rows))
    log.info(TRAINING)
    ratios = fit_ratios(rows, seed)
    rows = with_ratios(rows, ratios)
    columns = model_columns(rows)
    stackers = fit_stackers(
        rows, columns, seed, progress=lambda *trees: log.info(TRAINING, extra={"progress": trees})
    )
    margins = margins_of(stackers, rows)
    calibration = _calibrate(rows, margins, share, features.rule)
    classifier = Classifier(ratios, stackers, calibration, *_fit_types(rows, columns, seed))

    risk = classifier.calibrated(margins, rows)
    held_out = rows.with_columns(risk=risk).select(HELD_OUT.names()).cast(HELD_OUT)
    trained = rows.filter(role=sampling.TRAIN)
    info = summarized(context, classifier.score_kind, held_out, share, gnn)
    wording = wording_for(
        Usual.of(trained.filter(~pl.col("fraud"))), tie_verb(context.history), features.rule
    )
    return AccountModel(info, features, classifier, wording, _typical(trained), held_out, network)


def _calibrate(
    rows: pl.DataFrame, margins: np.ndarray, share: float, rule: CutoffRule
) -> AgeCalibration | RiskScale:
    fraud, frequency = rows["fraud"].to_numpy(), rows["frequency"].to_numpy()
    if rule is not CutoffRule.EXACT:  # nobody knows how long the fraud lasted
        frequency = rows["weight"].to_numpy() * (frequency > 0)
    frauds, normals = (rows.filter(fraud == kind)["key"].n_unique() for kind in (True, False))
    if min(frauds, normals) < FEWEST_FOR_PROBABILITY:
        log.warning(
            f"With only {frauds:,} fraud and {normals:,} normal accounts, each risk is a rank. "
            f"It becomes a probability with {FEWEST_FOR_PROBABILITY} of each."
        )
        return RiskScale.of_rank(margins[~fraud])
    # Each class is scaled to its number of accounts, and the intercept makes up for that.
    of_fraud, of_normal = frauds / frequency[fraud].sum(), normals / frequency[~fraud].sum()
    weight = frequency * np.where(fraud, of_fraud, of_normal)
    calibration = AgeCalibration.fit(margins, rows["age"].to_numpy(), fraud, weight)
    return calibration.shifted(float(np.log(share * of_normal / of_fraud)))


def _fit_types(
    rows: pl.DataFrame, columns: list[str], seed: int
) -> tuple[list[str], list[Stacker]]:
    fraud = rows.filter("fraud", role=sampling.TRAIN)
    types = fraud_types.learnable_types(fraud.unique("key")["fraud_type"])
    fraud = fraud.filter(pl.int_range(pl.len()).over("key") % MOMENTS_APART == 0)
    parts = [fraud.filter(pl.col("fit") != left_out) for left_out in FITS if types]

    def fit_one(part: pl.DataFrame) -> Stacker:
        return fraud_types.fit_typer(
            pl.DataFrame([part[c] for c in columns]), part["fraud_type"], types, seed
        )

    return types, list(parallel_map(fit_one, parts))


def _typical(rows: pl.DataFrame) -> TypicalSeries:
    fraud = rows["fraud"].to_numpy()
    return {
        column: {"normal": mean_series(series[~fraud]), "fraud": mean_series(series[fraud])}
        for column, series in series_in(rows).items()
    }


def note_unlabeled(context: FeatureContext, rule: CutoffRule) -> None:
    history, settings = context.history, context.settings
    if rule is CutoffRule.LAST_EVENT:
        log.warning(
            "Most fraud labels have no labeled_at, so a ban cannot be told from a pause. "
            "Each account is judged as it was at its last event."
        )
    if settings.unlisted != "normal" or not history.timed or settings.label_delay_days is not None:
        return
    if wait := waiting_time(history, settings, rule):
        log.warning(
            f"Only accounts at least {duration(wait / DAY)} old are trained on, "
            "since labels take time to come (the setting label_delay_days)."
        )
    elif delay := label_delay(history, settings):
        log.warning(
            f"Four in five fraud labels came within {duration(delay / DAY)} of the account's "
            "creation. So what accounts with no label did lately counts less as normal."
        )


def too_few(context: FeatureContext, examples: Examples) -> str:
    labels = context.history.labels
    if context.settings.unlisted != "normal" and labels["fraud"].all():
        remedy = 'Label some normal accounts, or set unlisted = "normal" in tipoff.toml.'
    elif not labels["fraud"].any():
        remedy = "Every label is normal: label some fraud as well."
    elif examples.fraud < labels["fraud"].sum():
        remedy = (
            f"Of {labels['fraud'].sum():,} fraud labels, the rest are of stubs, of accounts too "
            "young, or are dated before their account. Load more, or lower label_delay_days."
        )
    else:
        remedy = "Load more labels."
    return (
        f"Too few labels to train on: {examples.balance} accounts, and it takes {FEWEST} of each.\n"
        f"{remedy} Until then, `tipoff train --unsupervised` ranks accounts without labels."
    )


def rank_anomalies(context: FeatureContext, *, gnn: bool = False) -> AccountModel:
    if gnn:
        log.warning("The graph network is left out: only a model with labels can use it.")
    log.warning(
        "Without labels, accounts are ranked by how unusual they are. "
        "That rank is not a probability of fraud."
    )
    history = context.history
    rule = CutoffRule.EXACT if history.coverage else CutoffRule.NONE
    accounts = history.users.filter(~pl.col("stub"), pl.col("start") <= history.now)
    if accounts.is_empty():
        raise InputError("There is no account to rank.\nLoad users, or give a later --as-of.")
    peers = accounts.filter(drawn(PEERS / len(accounts))).with_columns(
        begins="start", ends=history.now, fraud=False, known_at=ALWAYS
    )
    earlier = sampling.thinned(
        sampling.candidate_moments(peers, history, context.horizons, rule), 2
    )
    moments = pl.concat([peers.with_columns(time="ends"), earlier.drop("candidates")])
    moments = with_cutoffs(moments.unique(["node", "time"], maintain_order=True), history, rule)
    features = FeatureSet(tuple(name for name in context.families if name not in OF_A_MODEL), rule)
    rows = moments.hstack(context.many_features(moments, features))
    horizons = [HorizonSummary(days=horizon.days) for horizon in context.horizons]
    info = new_info(context).model_copy(
        update={"score_kind": "rank", "horizons": horizons, "families": features.families}
    )
    wording = Wording(Usual.of(rows), tie_verb(history))
    return AccountModel(info, features, AnomalyRanks.fit(rows), wording, {}, HELD_OUT.to_frame())
