from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_equal
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import roc_auc_score

from gnn import EMBEDDING_SIZE, GnnError, descent, training
from gnn.inference import apply_networks
from gnn.training import train_networks


@pytest.fixture
def briefly(monkeypatch):
    monkeypatch.setattr(descent, "MAX_EPOCHS", 2)


def test_the_classifier_finds_a_signal_planted_in_incoming_neighbors(world, networks):
    _, logits = apply_networks(world.graph, world.roots, *networks)
    unseen = ~world.training
    assert roc_auc_score(world.fraud[unseen], logits[unseen, 0]) > 0.9


def test_the_embeddings_carry_that_signal_without_having_seen_a_label(world, networks):
    embeddings, _ = apply_networks(world.graph, world.roots, *networks)
    seen, unseen = world.training, ~world.training
    probe = LogisticRegression().fit(embeddings[seen], world.fraud[seen])
    assert roc_auc_score(world.fraud[unseen], probe.decision_function(embeddings[unseen])) > 0.8


@pytest.mark.parametrize("max_roots", [training.MAX_ROOTS, 200])
def test_a_label_reaches_only_the_classifiers_of_its_subsets(
    world, briefly, monkeypatch, max_roots
):
    monkeypatch.setattr(training, "MAX_ROOTS", max_roots)
    subsets = [~world.training, world.training]
    flipped = world.fraud ^ ~world.training
    encoder, (outer, inner) = train_networks(world.graph, world.roots, world.fraud, subsets, 1)
    encoder2, (outer2, inner2) = train_networks(world.graph, world.roots, flipped, subsets, 1)
    assert_equal(encoder2, encoder)
    assert_equal(inner2, inner)
    assert not np.array_equal(outer2["network.head.weight"], outer["network.head.weight"])


def test_the_seed_changes_the_weights(world, briefly):
    one, two = (train_networks(world.graph, world.roots, world.fraud, [], s)[0] for s in (1, 2))
    assert not np.array_equal(one["network.head.weight"], two["network.head.weight"])


@pytest.mark.parametrize("frauds", [0, 1, 4])
def test_logits_reflect_how_rare_fraud_is(world, briefly, frauds):
    fraud = np.arange(len(world.roots)) < frauds
    networks = train_networks(world.graph, world.roots, fraud, [world.training], 1)
    _, logits = apply_networks(world.graph, world.roots, *networks)
    assert -10 < np.median(logits) < -3


@pytest.mark.parametrize("count", [1, 50])
def test_no_contacts_attributes_or_features_are_needed(world, briefly, count):
    none = np.zeros(0, dtype=np.int64)
    graph = replace(world.graph, source=none, target=none, added=none, deleted=none)
    graph = replace(graph, attributes=graph.attributes[:, :0])
    roots = replace(world.roots, features=world.roots.features[:, :0]).take(np.arange(count))
    subsets = [np.ones(count, dtype=bool), np.zeros(count, dtype=bool)]
    networks = train_networks(graph, roots, world.fraud[:count], subsets, 1)
    assert np.isfinite(np.hstack(apply_networks(graph, roots, *networks))).all()


def test_infinite_and_wholly_missing_features_give_finite_outputs(world, briefly):
    features = world.roots.features.copy()
    features[:, 0], features[::2, 1], features[::3, 2] = np.nan, np.inf, -np.inf
    roots = replace(world.roots, features=features)
    networks = train_networks(world.graph, roots, world.fraud, [world.training], 1)
    assert np.isfinite(np.hstack(apply_networks(world.graph, roots, *networks))).all()


def test_no_roots_give_no_rows(world, networks):
    embeddings, logits = apply_networks(world.graph, world.roots.take(np.arange(0)), *networks)
    assert (embeddings.shape, logits.shape) == ((0, EMBEDDING_SIZE), (0, 1))


def test_a_classifier_keeps_its_own_scaling_beside_another_encoder(world, networks, briefly):
    roots = replace(world.roots, features=world.roots.features * 1000)
    other, _ = train_networks(world.graph, roots, world.fraud, [], 1)
    _, logits = apply_networks(world.graph, world.roots, other, networks[1])
    assert_equal(logits, apply_networks(world.graph, world.roots, *networks)[1])


def test_weights_in_another_format_are_refused(world, networks):
    with pytest.raises(GnnError, match="Train it again"):
        apply_networks(world.graph, world.roots, networks[0] | {"format": np.array(0)}, [])
