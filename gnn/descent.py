"""Mini-batch gradient descent with early stopping."""

import copy
import math
from collections.abc import Callable, Iterable
from typing import TypeVar

import torch
from torch import Tensor, nn

from gnn.arrays import Ints

BATCH_SIZE = 128
LEARNING_RATE = 5e-3
WEIGHT_DECAY = 0.05
AVERAGING = 0.95
MIN_STEPS, MAX_STEPS = 4, 32  # in one epoch
MAX_EPOCHS = 20
PATIENCE = 3
MIN_GAIN = 1e-3  # as a share of the best loss so far
HELD_OUT = 0.15

Model = TypeVar("Model", bound=nn.Module)


def hold_out(rows: Ints) -> tuple[Ints, Ints]:
    """Split shuffled rows into those to learn from and those to stop by. One row serves as both."""
    count = math.ceil(HELD_OUT * len(rows))
    return (rows[count:], rows[:count]) if len(rows) > 1 else (rows, rows)


def descend(
    model: Model,
    batches: int,
    batch_loss: Callable[[Model], Tensor],
    held_out_loss: Callable[[Model], Tensor],
) -> Model:
    """Train in epochs of about that many batches until the held-out loss stops falling.

    What is judged and returned is a moving average of the weights. It is steadier than the last
    step's, which matters when the held-out rows have only a few frauds.
    """
    optimizer = torch.optim.AdamW(
        model.parameters(), LEARNING_RATE, weight_decay=WEIGHT_DECAY, fused=True
    )
    average = copy.deepcopy(model).eval().requires_grad_(False)
    best: Model = copy.deepcopy(average)
    best_loss, best_epoch = math.inf, 0
    for epoch in range(MAX_EPOCHS):
        for _ in range(min(max(batches, MIN_STEPS), MAX_STEPS)):
            optimizer.zero_grad()
            torch.autograd.backward(batch_loss(model))
            optimizer.step()
            _follow(average.parameters(), model.parameters())
        if (loss := held_out_loss(average).item()) < best_loss * (1 - MIN_GAIN):
            best, best_loss, best_epoch = copy.deepcopy(average), loss, epoch
        elif epoch - best_epoch >= PATIENCE:
            break
    return best


def _follow(averages: Iterable[Tensor], latest: Iterable[Tensor]) -> None:
    for average, value in zip(averages, latest, strict=True):
        average.lerp_(value.detach(), 1 - AVERAGING)
