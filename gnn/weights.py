"""Named arrays, and their files. Nothing is ever pickled."""

import zipfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gnn.errors import GnnError

EMBEDDING_SIZE = 16

Weights = dict[str, NDArray[Any]]
"""All that is needed to apply one network, the scaling of its inputs included."""


def save_weights(weights: Weights, path: str | Path) -> None:
    # Given a name instead of a file, NumPy would add ".npz" to it.
    with Path(path).open("wb") as file:
        np.savez(file, allow_pickle=False, **weights)


def load_weights(path: str | Path) -> Weights:
    try:
        with Path(path).open("rb") as file, np.lib.npyio.NpzFile(file, allow_pickle=False) as saved:
            return dict(saved)
    except (OSError, ValueError, EOFError, zipfile.BadZipFile) as error:
        raise GnnError(f"{path}: cannot read the network's weights ({error}).") from error


def nest(prefix: str, arrays: Mapping[str, NDArray[Any]]) -> Weights:
    """Put arrays under a prefix, so that several sets can share a file."""
    return {f"{prefix}.{name}": array for name, array in arrays.items()}


def unnest(prefix: str, arrays: Weights) -> Weights:
    """The arrays that `nest` put under a prefix."""
    start = f"{prefix}."
    return {name.removeprefix(start): arrays[name] for name in arrays if name.startswith(start)}
