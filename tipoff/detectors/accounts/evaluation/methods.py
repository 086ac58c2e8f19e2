"""tipoff and its rivals, trained on one side of a split, and their risks on the other."""

from collections.abc import Collection
from typing import cast

import numpy as np
import polars as pl
from sklearn.ensemble import RandomForestClassifier

from tipoff.detectors.accounts.evaluation.splits import Split
from tipoff.detectors.accounts.families import family_of
from tipoff.detectors.accounts.features import FeatureContext, FeatureSet
from tipoff.detectors.accounts.model.anomaly import AnomalyRanks, usable_columns
from tipoff.detectors.accounts.model.classifier import Classifier, fit_ratios, with_ratios
from tipoff.detectors.accounts.model.inputs import Inputs
from tipoff.detectors.accounts.model.stacker import fit_small, fit_trees, model_columns
from tipoff.detectors.accounts.reasons.typical import age_band
from tipoff.detectors.accounts.scoring import threshold
from tipoff.detectors.accounts.training import fitting, sampling
from tipoff.detectors.accounts.training.leaks import without_columns
from tipoff.engine.cutoffs import CutoffRule, last_events, with_cutoffs
from tipoff.engine.folds import ALL_FOLDS
from tipoff.engine.horizons import Horizon
from tipoff.learning.trees import Encoding, Trees

PAPER_FAMILIES = ("profile", "usage", "local", "global")
PAPER_FEATURES = (
    *("profile.number", "profile.category", "usage.ratio", "local.ratio"),
    *("local.degree", "local.accept_rate", "global.pagerank", "global.directed_clustering"),
)
COUNTS = (
    *("age.", "recent.count:", "recent.since:", "timing.events:", "money.sum:", "entities.added:"),
    *("profile.number:", "profile.category:", "local.degree", "local.in_degree"),
)
"""What a team would otherwise build: counts and sums over trailing windows, and the profile."""
TREES_IN_FOREST = 300
ON_ALL = range(ALL_FOLDS, ALL_FOLDS + 1)
QUICK = {"rounds": 60, "eta": 0.15, "max_bin": 32}


class Methods:
    """Each returns the split's headline moments with their `risk`."""

    def __init__(self, split: Split, rule: CutoffRule) -> None:
        self._split, context = split, split.training
        self._seed = context.settings.seed
        self._features = context.feature_set(rule)
        self.rows, self._share = fitting.training_rows(context, split.examples, self._features)
        self._model = fitting.fit(context, self._features, self.rows, self._share)
        self._small_share = cast(Classifier, self._model.estimator).stacker.small_share
        self.left_out = self._model.info.left_out_columns
        self.rows = without_columns(self.rows, self.left_out)
        ratios, trained_on = (
            self._model.estimator.ratios,
            self._model.trained_on["user_id"].implode(),
        )
        index = pl.when(pl.col("user_id").is_in(trained_on)).then("fold").otherwise(ALL_FOLDS)
        test = _with_features(split.testing, split.test, self._features).with_columns(
            model_index=index
        )
        self._train, self._test = with_ratios(self.rows, ratios), with_ratios(test, ratios)
        self._about = test.select(~pl.selectors.contains("."))

    def product(self) -> pl.DataFrame:
        """For all the test moments: calibrated, and `flagged` by the budget."""
        rows = self._about.with_columns(risk=self._model.estimator.risk(Inputs.of(self._test)))
        settings = self._split.training.settings.model_copy(update={"base_rate": None})
        age = (rows["time"] - rows["start"]).to_numpy()
        at_event = last_events(rows, self._split.testing.history).eq_missing(rows["time"])
        limit = threshold.of_model(self._model, settings).at_age(age, at_event.to_numpy())
        return rows.with_columns(flagged=rows["risk"] > pl.Series(limit))

    def with_network(self) -> pl.DataFrame:
        context = self._split.training
        model = fitting.fit(context, self._features, self.rows, self._share, gnn=True)
        test = self._test.filter("headline")
        if model.network:
            test = model.network.with_features(self._split.testing.sources(self._features), test)
        return self._headline(model.estimator.risk(Inputs.of(test)))

    def stacker(self, families: Collection[str], quick: bool = False) -> pl.DataFrame:
        """On these families alone. Unless it is to be `quick`, it is blended as the product is."""
        columns = [c for c in model_columns(self._train) if family_of(c) in families]
        full = fit_trees(self._train, columns, self._seed, ON_ALL, **QUICK if quick else {})
        margins, share = self._margins(full), self._small_share
        if share and not quick and (small := fit_small(self._train, columns, self._seed, ON_ALL)):
            margins = (1 - share) * margins + share * self._margins(small)
        return self._headline(margins)

    def rival(self) -> pl.DataFrame | None:
        trees = fit_rival(self._train, self._seed)
        return self._headline(self._margins(trees)) if trees else None

    def paper_recipe(self, horizon: Horizon) -> pl.DataFrame | None:
        """A random forest on the paper's features, trained at that one age."""
        context, seed = self._split.training, self._seed
        rule = CutoffRule.NONE if self._features.rule is CutoffRule.NONE else CutoffRule.EXACT
        features = FeatureSet(tuple(f for f in context.families if f in PAPER_FAMILIES), rule)
        sample = self._split.examples.sampled(context.settings).accounts
        train = _with_features(
            context, sampling.at_horizon(sample, horizon, context.history.now), features
        )
        if train["fraud"].n_unique() < 2:
            return None
        train = without_columns(train, self.left_out)
        train = train.with_columns(model_index="fold", weight=1.0)
        test = _with_features(context, self._split.test.filter("headline"), features)
        ratios = fit_ratios(train, seed)
        train, test = (
            with_ratios(train, ratios),
            with_ratios(test.with_columns(model_index=ALL_FOLDS), ratios),
        )
        if not (
            columns := [train[c] for c in train.columns if c.partition(":")[0] in PAPER_FEATURES]
        ):
            return None
        encoding = Encoding.fit(pl.DataFrame(columns))
        forest = RandomForestClassifier(TREES_IN_FOREST, n_jobs=-1, random_state=seed)
        forest.fit(encoding.matrix(train), train["fraud"])
        return self._headline(forest.predict_proba(encoding.matrix(test))[:, 1].round(9))

    def anomaly_rank(self) -> pl.DataFrame | None:
        if not usable_columns(self.rows):
            return None
        return self._headline(
            AnomalyRanks.fit(self.rows).risk(Inputs.of(self._test.filter("headline")))
        )

    @property
    def families(self) -> list[str]:
        """Those that have a column here."""
        present = set(map(family_of, model_columns(self._train)))
        return [family for family in self._features.families if family in present]

    def _margins(self, trees: Trees) -> np.ndarray:
        return trees.margins(trees.encoding.matrix(self._test.filter("headline")), 0)

    def _headline(self, risk: np.ndarray) -> pl.DataFrame:
        return self._about.filter("headline").with_columns(risk=risk)


def fit_rival(rows: pl.DataFrame, seed: int) -> Trees | None:
    """The plain XGBoost, as one model. None if the data has nothing to count."""
    columns = [name for name in model_columns(rows) if name.startswith(COUNTS)]
    return fit_trees(rows, columns, seed, ON_ALL, colsample_bytree=0.6) if columns else None


def matched_by_age(rows: pl.DataFrame) -> pl.DataFrame:
    """Weights normal moments to have the ages of the fraud, so that age alone scores one half."""
    band, fraud, size = age_band(rows["age"].to_numpy()), pl.col("fraud"), pl.col("stands_for")
    normal = size * ~fraud
    share = (fraud.sum().over("band") / fraud.sum()) / (normal.sum().over("band") / normal.sum())
    rows = rows.with_columns(band=band)
    return rows.with_columns(matching=pl.when(fraud).then(size).otherwise(size * share))


def _with_features(
    context: FeatureContext, accounts: pl.DataFrame, features: FeatureSet
) -> pl.DataFrame:
    moments = with_cutoffs(accounts, context.history, features.rule)
    return (
        moments.hstack(context.many_features(moments, features).get_columns())
        if len(moments)
        else moments
    )
