"""Boosting several classifiers on the same rows, each with its own weights.

XGBoost builds a histogram of every column for every node, even if the tree is offered only a tenth
of them. So the columns are drawn here instead: a few subsets are binned once, for all the models,
and take turns to grow a tree. At the end the trees are put together as one ordinary XGBoost model.
"""

import json
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import xgboost as xgb
from scipy.special import expit, logit

from tipoff.models.forest import trees_of
from tipoff.threads import Result, parallel_map

ROUNDS_AT_ONCE, LEAST_GAIN = 20, 0.001
"""Boosting stops when so many more trees lower the held-out loss by less than this share."""
SUBSETS_OF_A_COLUMN = 2
WIDER = 2
"""A subset has this many times the columns that one of its trees is offered."""
FEWEST_ROWS = 8_000
"""With fewer, histograms cost little, and there is one subset of all columns."""
ROWS_FOR_BINS = 8_000
FAVOR = 6.0


@dataclass(frozen=True)
class Columns:
    """What boosting must know of each column of a matrix."""

    types: np.ndarray
    """XGBoost's "q" for a number, or "c" for a category."""
    rising: np.ndarray
    """Whether a higher value may never lower the margin."""
    favored: np.ndarray
    """Whether trees are offered it `FAVOR` times as often."""


@dataclass(frozen=True)
class _Subset:
    columns: np.ndarray
    data: xgb.DMatrix
    parameters: dict[str, Any]


class _BinnedMatrix(xgb.QuantileDMatrix):
    """XGBoost copies the feature types into Python in every round, which can cost more than the
    tree does. The trees get them from the matrix itself, so Python need not be told."""

    feature_types = xgb.QuantileDMatrix.feature_types.getter(lambda _: None)  # type: ignore[attr-defined]


class _Model:
    """While it grows, it has a booster for each subset. Its margins are the sum of theirs."""

    def __init__(self, subsets: list[_Subset], target: np.ndarray, weight: np.ndarray) -> None:
        self._subsets, self._rounds = subsets, 0
        self._target, self._weight = target.astype(np.float32), weight.astype(np.float32)
        self._base_rate = float(np.clip(np.average(target, weights=weight), 1e-6, 1 - 1e-6))
        self._boosters = [xgb.Booster(each.parameters, [each.data]) for each in subsets]
        # Once asked, XGBoost keeps the margins up to date as it grows each tree, at no cost.
        self._parts = [self._part(turn) for turn in range(len(subsets))]
        self.margins = np.full(len(target), logit(self._base_rate), np.float32)

    def grow(self, until: int) -> None:
        for number in range(self._rounds, until):
            lap, turn = divmod(number, len(self._subsets))
            booster, data = self._boosters[turn], self._subsets[turn].data
            risk = expit(self.margins)
            gradient, hessian = risk - self._target, np.maximum(risk * (1 - risk), 1e-16)
            booster.boost(data, lap, grad=gradient * self._weight, hess=hessian * self._weight)
            part = self._part(turn)
            self.margins += part - self._parts[turn]
            self._parts[turn] = part
        self._rounds = until

    def _part(self, turn: int) -> np.ndarray:
        data = self._subsets[turn].data
        return self._boosters[turn].predict(data, output_margin=True, validate_features=False)

    def as_one_booster(self, types: np.ndarray) -> xgb.Booster:
        """By way of XGBoost's JSON format, with each split's column numbered as in the matrix."""
        parameters = {"objective": "binary:logistic", "base_score": self._base_rate, "nthread": 1}
        no_rows = np.empty((0, len(types)), np.float32)
        empty = xgb.DMatrix(no_rows, feature_types=types.tolist(), enable_categorical=True)
        stored = json.loads(xgb.Booster(parameters, [empty]).save_raw("json"))
        stored["learner"]["feature_types"] = types.tolist()
        grown = [trees_of(booster) for booster in self._boosters[: self._rounds]]
        forest = stored["learner"]["gradient_booster"]["model"]
        for number in range(self._rounds):
            lap, turn = divmod(number, len(self._subsets))
            tree: dict[str, Any] = grown[turn][lap] | {"id": number}
            tree["split_indices"] = self._subsets[turn].columns[tree["split_indices"]].tolist()
            tree["tree_param"]["num_feature"] = str(len(types))
            forest["trees"].append(tree)
        forest["gbtree_model_param"]["num_trees"] = str(self._rounds)
        forest.update(tree_info=[0] * self._rounds, iteration_indptr=list(range(self._rounds + 1)))
        return xgb.Booster({"nthread": 1}, model_file=bytearray(json.dumps(stored), "utf-8"))


def boost_each(
    matrix: np.ndarray,
    columns: Columns,
    target: np.ndarray,
    weights: Sequence[np.ndarray],
    parameters: dict[str, Any],
    rounds: int,
    stop_early: bool,
    progress: Callable[[int, int], None],
) -> list[xgb.Booster]:
    """All stop together, by their loss on the rows that only the others learn from."""
    subsets = _subsets(matrix, columns, parameters)
    held_out = [np.where(own == 0, np.max(weights, axis=0), 0) for own in weights]
    stop_early, least = stop_early and any(own.any() for own in held_out), np.inf
    with ExitStack() as stack:
        # XGBoost remembers margins for each thread, so a model must stay on its own.
        threads = [stack.enter_context(ThreadPoolExecutor(1)) for _ in weights]

        def on_each(job: Callable[[Any], Result], items: Iterable[Any]) -> list[Result]:
            begun = [own.submit(job, item) for own, item in zip(threads, items, strict=True)]
            return [each.result() for each in begun]

        models = on_each(partial(_Model, subsets, target), weights)
        progress(0, rounds)
        for done in range(0, rounds, ROUNDS_AT_ONCE):
            until = min(done + ROUNDS_AT_ONCE, rounds)
            on_each(partial(_Model.grow, until=until), models)
            progress(until, rounds)
            if stop_early:
                losses = [np.logaddexp(0, model.margins * (1 - 2 * target)) for model in models]
                if (loss := np.multiply(losses, held_out).sum()) > (1 - LEAST_GAIN) * least:
                    break
                least = loss
        return on_each(partial(_Model.as_one_booster, types=columns.types), models)


def _subsets(matrix: np.ndarray, columns: Columns, parameters: dict[str, Any]) -> list[_Subset]:
    """Favored columns are in each, unless they are many. The others are dealt out at random."""
    share, seed = parameters["colsample_bytree"], parameters["seed"]
    parts = max(round(1 / (WIDER * share)), 1)
    if len(matrix) < FEWEST_ROWS or columns.favored.mean() > 1 / parts:
        parts = 1
    random, others = np.random.default_rng(seed), np.flatnonzero(~columns.favored)
    dealt = [
        np.union1d(part, np.flatnonzero(columns.favored))
        for _ in range(SUBSETS_OF_A_COLUMN if parts > 1 else 1)
        for part in np.array_split(random.permutation(others), parts)
    ]
    chances = np.where(columns.favored, FAVOR / parts, 1.0)

    def subset(number: int) -> _Subset:
        own = dealt[number]
        settings = {
            "colsample_bytree": min(share * matrix.shape[1] / len(own), 1),
            "monotone_constraints": tuple(map(int, columns.rising[own])),
            "base_score": 0,
            # Random state belongs to a thread, which the subsets' boosters share.
            "seed_per_iteration": True,
            "seed": seed * len(dealt) + number,
        }
        data = _binned(matrix[:, own], columns.types[own], chances[own], parameters["max_bin"])
        return _Subset(own, data, parameters | settings)

    return list(parallel_map(subset, (n for n, own in enumerate(dealt) if len(own))))


def _binned(values: np.ndarray, types: np.ndarray, chances: np.ndarray, bins: int) -> xgb.DMatrix:
    values = np.ascontiguousarray(values)  # XGBoost reads row by row
    options: dict[str, Any] = {"feature_types": types.tolist(), "enable_categorical": True}
    options |= {"max_bin": bins, "nthread": 1}
    # A sample gives the bins, unless it could leave out a rare category.
    if (step := len(values) // ROWS_FOR_BINS) > 1 and "c" not in types:
        options["ref"] = xgb.QuantileDMatrix(values[::step], **options)
    return _BinnedMatrix(values, feature_weights=chances, **options)
