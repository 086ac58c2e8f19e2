"""Training the account model: a classifier if there are labels, and an anomaly rank if not."""

import logging

import numpy as np
import polars as pl

from tipoff.clock import ALWAYS, SECOND
from tipoff.detectors.accounts.families import money
from tipoff.detectors.accounts.features import FeatureContext, FeatureSet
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
    fit_types,
    series_of,
    with_ratios,
)
from tipoff.detectors.accounts.model.inputs import Inputs
from tipoff.detectors.accounts.model.network import Network
from tipoff.detectors.accounts.model.stacker import Stacker, model_columns
from tipoff.detectors.accounts.reasons.typical import Usual, mean_series
from tipoff.detectors.accounts.reasons.wording import Wording, tie_verb
from tipoff.detectors.accounts.training import sampling
from tipoff.detectors.accounts.training.examples import (
    MIN_EXAMPLES,
    MIN_FOR_PROBABILITY,
    Examples,
    drawn,
    label_delay,
    labeled_accounts,
    waiting_time,
)
from tipoff.detectors.accounts.training.leaks import (
    leaking_columns,
    left_out_notes,
    without_columns,
)
from tipoff.detectors.accounts.training.summary import summarized
from tipoff.detectors.model_info import HorizonSummary
from tipoff.detectors.version_info import new_info
from tipoff.engine.cutoffs import (
    CutoffRule,
    dated_by_last_event,
    last_events,
    rule_for,
    with_cutoffs,
)
from tipoff.errors import InputError
from tipoff.learning.calibration import Calibration, RankScale, Scale
from tipoff.settings import Settings
from tipoff.words import duration

log = logging.getLogger(__name__)

TRAINING = "Training for accounts"
PEERS = 8_000
"""Accounts that an anomaly rank compares with."""
OF_A_MODEL = ("position", "known_fraud", "neighbors", "embedding", "custom")
"""Families that only a model with labels has a use for."""


def train(context: FeatureContext, *, gnn: bool = False) -> AccountModel:
    history, settings, rule = context.history, context.settings, rule_for(context.history)
    note_unlabeled(context, rule)
    examples = labeled_accounts(history, settings, rule)
    if not examples.enough:
        raise InputError(too_few(context, examples))
    features = context.feature_set(rule)
    rows, share = training_rows(context, examples, features)
    return with_warnings(fit(context, features, rows, share, gnn=gnn))


def with_warnings(model: AccountModel) -> AccountModel:
    """Says what was too good to be true, and if the model is no good at all."""
    for note in left_out_notes(model.info.left_out_columns):
        log.warning(note)
    if model.info.warning:
        log.warning(model.info.warning)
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
    context.prepare(moments)
    log.info(f"Computing features of {sample.balance} accounts to train on")
    at_random = pl.col("role") == sampling.AT_RANDOM
    parts = [
        (context, moments.remove(at_random)),
        (_as_in_use(context, features.rule), moments.filter(at_random)),
    ]
    rows = pl.concat(
        part.hstack(own.many_features(part, features)) for own, part in parts if len(part)
    )
    return rows.with_columns(model_index="fold"), sample.share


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
    seed, leaking = context.settings.seed, leaking_columns(rows, share, context.settings)
    rows = without_columns(rows, leaking)
    network = Network.fit(context.sources(features), rows, seed) if gnn else None
    if network:
        rows = network.with_features(context.sources(features), rows)
    log.info(TRAINING)
    ratios = fit_ratios(rows, seed)
    rows = with_ratios(rows, ratios)
    columns = model_columns(rows)
    currencies = money.currency_scale(rows, context.settings.exchange_rates)
    scaled = money.scaled_rows(rows, currencies)
    stacker = Stacker.fit(
        scaled, columns, seed, progress=lambda *done: log.info(TRAINING, extra={"progress": done})
    )
    margins = stacker.margins(Inputs.of(scaled))
    sampled = rows["frequency"]
    rows = _without_the_queues_picks(rows, context.settings)
    scale = _scale(rows, margins, share, features.rule, context.settings)
    classifier = Classifier(ratios, stacker, scale, *fit_types(scaled, columns, seed), currencies)

    risk = scale.risk(margins, rows["age"].to_numpy())
    held_out = rows.with_columns(risk=risk).select(HELD_OUT.names()).cast(HELD_OUT)
    trained = rows.filter(role=sampling.TRAIN)
    info = summarized(context, classifier.score_kind, held_out.with_columns(sampled), share, gnn)
    info = info.model_copy(update={"left_out_columns": leaking})
    wording = wording_for(
        Usual.of(trained.filter(~pl.col("fraud"))), tie_verb(context.history), features.rule
    )
    return AccountModel(info, features, classifier, wording, _typical(trained), held_out, network)


def _without_the_queues_picks(rows: pl.DataFrame, settings: Settings) -> pl.DataFrame:
    """Sets the `frequency` of verdicts to zero, if enough other labels are left to calibrate on.

    Investigators decide the riskiest cases, so their verdicts stand for no one else. That does no
    harm where every account without a label counts as normal.
    """
    loaded = rows.filter(~pl.col("by_verdict"))
    if settings.unlisted == "normal" or min(_accounts_of(loaded)) < MIN_FOR_PROBABILITY:
        return rows
    return rows.with_columns(pl.col("frequency") * ~pl.col("by_verdict"))


def _scale(
    rows: pl.DataFrame, margins: np.ndarray, share: float, rule: CutoffRule, settings: Settings
) -> Scale:
    fraud, frequency = rows["fraud"].to_numpy(), rows["frequency"].to_numpy()
    if why := _why_no_probability(rows, settings):
        log.warning(why)
        return RankScale.fit(margins[~fraud])
    if rule is not CutoffRule.EXACT:  # nobody knows how long the fraud lasted
        frequency = rows["weight"].to_numpy() * (frequency > 0)
    # Each class is scaled to its number of accounts, and the intercept makes up for that.
    frauds, normals = _accounts_of(rows.filter(frequency > 0))
    of_fraud, of_normal = frauds / frequency[fraud].sum(), normals / frequency[~fraud].sum()
    weight = frequency * np.where(fraud, of_fraud, of_normal)
    calibration = Calibration.fit(margins, fraud, weight, rows["age"].to_numpy())
    return calibration.shifted(float(np.log(share * of_normal / of_fraud)))


def _why_no_probability(rows: pl.DataFrame, settings: Settings) -> str | None:
    frauds, normals = _accounts_of(rows)
    if min(frauds, normals) < MIN_FOR_PROBABILITY:
        return (
            f"With only {frauds:,} fraud and {normals:,} normal accounts, each risk is a rank. "
            f"It becomes a probability with {MIN_FOR_PROBABILITY} of each."
        )
    has_picks = rows.filter(pl.col("frequency") > 0)["by_verdict"].any()
    if has_picks and settings.unlisted != "normal" and not settings.base_rate:
        return (
            "The labels are verdicts on the riskiest cases, and do not show how common fraud is, "
            "so each risk is a rank. It becomes a probability once you load your own labels, or "
            "set base_rate."
        )
    return None


def _accounts_of(rows: pl.DataFrame) -> tuple[int, int]:
    """How many are fraud, and how many normal."""
    return rows.filter(fraud=True)["key"].n_unique(), rows.filter(fraud=False)["key"].n_unique()


def _typical(rows: pl.DataFrame) -> TypicalSeries:
    fraud = rows["fraud"].to_numpy()
    return {
        column: {"normal": mean_series(series[~fraud]), "fraud": mean_series(series[fraud])}
        for column, series in series_of(rows).items()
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
            f"Only accounts at least {duration(wait / SECOND)} old are trained on, "
            "since labels take time to come (the setting label_delay_days)."
        )
    elif delay := label_delay(history, settings):
        log.warning(
            f"Four in five fraud labels came within {duration(delay / SECOND)} of the account's "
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
        f"Too few labels to train on: {examples.balance} accounts, and it takes {MIN_EXAMPLES} of "
        f"each.\n{remedy} Until then, `tipoff train --unsupervised` ranks accounts without labels."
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
    moments = moments.unique(["node", "time"], maintain_order=True)
    moments = moments.with_columns(role=pl.lit(sampling.TRAIN))
    parts = [moments, sampling.OF_SOME_ROLES.to_frame()]
    if rule is CutoffRule.EXACT:
        few = peers.filter(sampling.lots(peers["key"], 0) < sampling.FEW_ACCOUNTS / len(peers))
        parts.append(sampling.at_events(few, history))
    moments = with_cutoffs(pl.concat(parts, how="diagonal"), history, rule)
    features = FeatureSet(tuple(name for name in context.families if name not in OF_A_MODEL), rule)
    every = moments.hstack(context.many_features(moments, features))
    rows = every.filter(role=sampling.TRAIN)
    ranks = AnomalyRanks.fit(rows)
    held_out = every.with_columns(risk=ranks.risk(Inputs.of(every)), weight=1.0, frequency=1.0)
    held_out = held_out.select(HELD_OUT.names()).cast(HELD_OUT)
    horizons = [HorizonSummary(days=horizon.days) for horizon in context.horizons]
    info = new_info(context).model_copy(
        update={"score_kind": "rank", "horizons": horizons, "families": features.families}
    )
    wording = Wording(Usual.of(rows), tie_verb(history))
    return AccountModel(info, features, ranks, wording, {}, held_out)
