"""The self-supervised encoder: a denoising autoencoder of neighborhoods. It sees no labels."""

from dataclasses import replace

import numpy as np
import torch
from torch import Tensor, nn

from gnn.arrays import Floats, Ints
from gnn.descent import BATCH_SIZE, descend, hold_out
from gnn.neighborhoods import Neighborhoods, masked_mean
from gnn.network import HIDDEN, Network
from gnn.weights import EMBEDDING_SIZE

MASKED = 0.5  # the share of a root's own inputs that must be guessed from the rest


def train_encoder(sample: Neighborhoods, seed: int) -> Network:
    """Learn an embedding that restores a partly hidden root and the mean of its neighbors."""
    torch.manual_seed(seed)
    random = np.random.default_rng(seed)
    training, held_out = hold_out(random.permutation(len(sample)))
    targets = torch.from_numpy(_targets(sample))
    held_out_batch = _mask(sample.take(held_out), random)

    def loss(model: nn.Module, batch: Neighborhoods, rows: Ints) -> Tensor:
        return nn.functional.mse_loss(model(batch), targets[rows])

    def batch_loss(model: nn.Module) -> Tensor:
        rows = random.choice(training, BATCH_SIZE)
        return loss(model, _mask(sample.take(rows), random), rows)

    best = descend(
        _Autoencoder(sample, targets.shape[1]),
        len(training) // BATCH_SIZE,
        batch_loss,
        lambda model: loss(model, held_out_batch, held_out),
    )
    return best.encoder


class _Autoencoder(nn.Module):
    def __init__(self, sample: Neighborhoods, targets: int) -> None:
        super().__init__()
        self.encoder = Network.sized_for(sample, EMBEDDING_SIZE)
        self.decoder = nn.Sequential(
            nn.Linear(EMBEDDING_SIZE, HIDDEN), nn.ReLU(), nn.Linear(HIDDEN, targets)
        )

    def forward(self, batch: Neighborhoods) -> Tensor:
        restored: Tensor = self.decoder(self.encoder(batch))
        return restored


def _mask(batch: Neighborhoods, random: np.random.Generator) -> Neighborhoods:
    return replace(batch, own=batch.own * (random.random(batch.own.shape) >= MASKED))


def _targets(sample: Neighborhoods) -> Floats:
    """[r, a + 2b], weighted so that a hundred features of its own do not drown out the graph."""
    around = masked_mean(sample.neighbors, sample.present).reshape(len(sample), -1)
    return np.hstack([_balance(sample.own), _balance(around)])


def _balance(block: Floats) -> Floats:
    """Center the columns, and scale them together so that their variances sum to about 1."""
    return np.asarray((block - block.mean(axis=0)) / np.sqrt(block.var(axis=0).sum() + 1e-3))
