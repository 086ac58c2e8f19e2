"""The account model applied to any moments. Batch scoring and the live service both use this."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np
import polars as pl

from tipoff.clock import moment
from tipoff.detectors.accounts.families.profile import as_given
from tipoff.detectors.accounts.families.series import series_in
from tipoff.detectors.accounts.features import ROWS_AT_ONCE, FeatureContext
from tipoff.detectors.accounts.model.account_model import AccountModel
from tipoff.detectors.accounts.model.classifier import ratio_blocks
from tipoff.detectors.accounts.model.inputs import Inputs
from tipoff.detectors.accounts.reasons.choosing import Chosen, top_reasons
from tipoff.detectors.accounts.reasons.mentions import find_evidence
from tipoff.detectors.facts import Fact
from tipoff.detectors.model_info import ModelInfo
from tipoff.detectors.signups.reasons import reasons as signup_reasons
from tipoff.engine.cutoffs import ages, with_cutoffs
from tipoff.engine.folds import ALL_FOLDS
from tipoff.engine.moments import Moments
from tipoff.engine.sources import Sources
from tipoff.engine.timelines import Ints, ints
from tipoff.errors import InputError
from tipoff.threads import parallel_map


class Scorer:
    """`accounts` are rows of `history.users`, each with a `time`."""

    def __init__(self, context: FeatureContext, model: AccountModel) -> None:
        require_same_timing(context, model.info)
        self.context, self.model = context, model
        self._trained_on = model.trained_on["user_id"].implode()

    @cached_property
    def sources(self) -> Sources:
        return self.context.sources(self.model.features)

    def moments(self, accounts: pl.DataFrame) -> pl.DataFrame:
        """With `cutoff`, `age`, and the `model_index` of a model that never saw its label."""
        was_trained_on = pl.col("user_id").is_in(self._trained_on)
        moments = with_cutoffs(accounts, self.context.history, self.model.features.rule)
        return moments.with_columns(
            model_index=pl.when(was_trained_on).then("fold").otherwise(ALL_FOLDS)
        )

    def inputs(self, moments: pl.DataFrame) -> Inputs:
        return self.inputs_at(*map(ints, moments.select("node", "time", "cutoff", "model_index")))

    def inputs_at(self, node: Ints, time: Ints, cutoff: Ints, model_index: Ints) -> Inputs:
        """These moments with all that the model takes."""
        model, start = self.model, self.sources.streams.accounts.start[node]
        features = self.context.matrix(self.sources, model.features, node, time, cutoff)
        age = ages(start, cutoff, model.features.rule)
        inputs = Inputs(features, node, start, time, cutoff, age, model_index)
        learned = model.network.features(self.sources, inputs) if model.network else []
        learned += ratio_blocks(series_in(features), model.estimator.ratios, model_index)
        return replace(inputs, features=features.with_blocks(learned))

    def risk(self, inputs: Inputs) -> np.ndarray:
        risk = self.model.estimator.risk(inputs)
        return self.model.at_base_rate(risk, self.context.settings.base_rate)

    def risks(self, accounts: pl.DataFrame) -> np.ndarray:
        """For any number of moments, in parts on all cores."""
        moments = self.moments(accounts)
        self.context.prepare(moments)
        parts = moments.iter_slices(ROWS_AT_ONCE)
        return np.concatenate([[], *parallel_map(lambda part: self.risk(self.inputs(part)), parts)])

    def reasons(self, inputs: Inputs) -> list[Chosen]:
        if not len(inputs):
            return []
        model, now = self.model, Moments(self.sources, inputs.node, inputs.time, inputs.time)
        evidence = find_evidence(now, model.features.families)
        weights = model.estimator.contributions(inputs)
        given = as_given(inputs.features, inputs.node, self.sources.streams.profiles)
        inputs = replace(inputs, features=given)
        wording = replace(model.wording, now=self.context.history.now)
        return top_reasons(wording, weights, inputs, evidence, self._of_signups(inputs))

    def _of_signups(self, inputs: Inputs) -> Sequence[Sequence[Fact]] | None:
        if "signup" not in self.model.features.families or not self.context.signup_features:
            return None
        rows = map(self.context.signup_features.evidence, inputs.node.tolist())
        return [
            signup_reasons(row, created=moment(start)) if row else []
            for row, start in zip(rows, inputs.start.tolist(), strict=True)
        ]


def require_same_timing(context: FeatureContext, model: ModelInfo) -> None:
    if context.history.timed != (model.as_of is not None):
        raise InputError(
            "The model was trained on data with times and this has none, or the other way "
            "round.\nRun `tipoff train` again."
        )
