"""Choosing a session's reasons by what raised its risk at its most suspicious checkpoint."""

from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from tipoff.detectors.facts import MAX_REASONS, NO_SINGLE_FACT, Fact, strongest
from tipoff.detectors.sessions import reasons as wording
from tipoff.detectors.sessions.ensemble import Ensemble, Prediction
from tipoff.detectors.sessions.features.catalog import SIMILARITY
from tipoff.detectors.sessions.reasons import Observed

CANDIDATE_FEATURES = 12
NOTABLE_CARRY = 0.5

Weighted = Iterator[tuple[float, Fact]]


def reasons(prediction: Prediction, ensemble: Ensemble) -> list[Fact]:
    seen = Observed(prediction.features.session, int(prediction.margins.argmax()))
    facts = [
        *_of_similarity(prediction, ensemble, seen),
        *_of_behavior(prediction, ensemble, seen),
        *_of_actions(prediction, ensemble, seen),
    ]
    if (carried := prediction.carried[seen.checkpoint]) > NOTABLE_CARRY:
        facts.append((carried, wording.FOLLOWS_SUSPECT))
    return wording.without_repeats(strongest(facts, len(facts)))[:MAX_REASONS] or [NO_SINGLE_FACT]


def _of_similarity(prediction: Prediction, ensemble: Ensemble, seen: Observed) -> Weighted:
    features, trees = prediction.features.similarity, ensemble.base_models.similarity
    if features is None or not trees or not prediction.profile:
        return
    topics: dict[str, float] = defaultdict(float)
    [shifts] = trees.contributions(features[[seen.checkpoint]], prediction.model_index)
    parts = shifts * ensemble.weights[0]
    for feature, part in zip(SIMILARITY.values(), parts, strict=True):
        topics[feature.topic] += part
    for topic, fact in wording.against_the_owner(seen, prediction.profile):
        yield topics[topic], fact


def _of_behavior(prediction: Prediction, ensemble: Ensemble, seen: Observed) -> Weighted:
    features, trees = prediction.features.behavior, ensemble.base_models.behavior
    if features is None or not trees or not ensemble.behavior or not ensemble.usual_behavior:
        return
    values, columns = features[seen.checkpoint], ensemble.behavior.columns
    parts = trees.contributions(values[None], prediction.model_index)[0] * ensemble.weights[1]
    for n in np.argsort(-parts, kind="stable")[:CANDIDATE_FEATURES]:
        usual = ensemble.usual_behavior[n]
        if fact := wording.against_most_owners(seen, columns[n], float(values[n]), usual):
            yield parts[n], fact


def _of_actions(prediction: Prediction, ensemble: Ensemble, seen: Observed) -> Weighted:
    if model := ensemble.base_models.actions[prediction.model_index]:
        others = ensemble.population.without([seen.session.user])
        if fact := wording.rare_actions(seen, model.of(seen.session), others):
            yield prediction.base_margins[seen.checkpoint, -1], fact
