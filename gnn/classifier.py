"""The supervised network, which gives a root's log-odds of fraud."""

import math

import numpy as np
import torch
from torch import Tensor, nn

from gnn.arrays import Bools
from gnn.descent import BATCH_SIZE, descend, hold_out
from gnn.neighborhoods import Neighborhoods
from gnn.network import Network

FRAUD_PER_BATCH = BATCH_SIZE // 4  # at a natural 0.5%, half of all batches would have none
NORMAL_PER_BATCH = BATCH_SIZE - FRAUD_PER_BATCH
BATCH_LOG_ODDS = math.log(FRAUD_PER_BATCH / NORMAL_PER_BATCH)


def train_classifier(sample: Neighborhoods, fraud: Bools, log_odds: float, seed: int) -> Network:
    """Learn from a sample and its labels [r]. Without both classes, the logit is a constant.

    log_odds: of fraud among the rows that the sample stands for. The logits are shifted to it.
    """
    torch.manual_seed(seed)
    network = Network.sized_for(sample, outputs=1)
    # Starting from a constant, a network that stops early has no random opinions left over.
    nn.init.zeros_(network.head.weight)
    nn.init.constant_(network.head.bias, BATCH_LOG_ODDS)
    if fraud.any() and not fraud.all():
        network = _learn(network, sample, fraud, np.random.default_rng(seed))
    network.head.bias.data += log_odds - BATCH_LOG_ODDS
    return network


def _learn(
    network: Network, sample: Neighborhoods, fraud: Bools, random: np.random.Generator
) -> Network:
    frauds, held_out_frauds = hold_out(random.permutation(np.flatnonzero(fraud)))
    normals, held_out_normals = hold_out(random.permutation(np.flatnonzero(~fraud)))
    held_out = sample.take(np.concatenate([held_out_frauds, held_out_normals]))

    def batch_loss(model: Network) -> Tensor:
        rows = [random.choice(frauds, FRAUD_PER_BATCH), random.choice(normals, NORMAL_PER_BATCH)]
        return _loss(model(sample.take(np.concatenate(rows))), FRAUD_PER_BATCH)

    # An epoch is one pass over the scarcer class, or a few frauds are memorized before any check.
    batches = min(len(frauds) // FRAUD_PER_BATCH, len(normals) // NORMAL_PER_BATCH)
    return descend(
        network, batches, batch_loss, lambda model: _loss(model(held_out), len(held_out_frauds))
    )


def _loss(logits: Tensor, frauds: int) -> Tensor:
    """Cross-entropy at a batch's mix of classes, for logits [r, 1] that list the frauds first."""
    share = FRAUD_PER_BATCH / BATCH_SIZE
    missed = nn.functional.softplus(-logits[:frauds]).mean()
    accused = nn.functional.softplus(logits[frauds:]).mean()
    return share * missed + (1 - share) * accused
