"""Random-looking orders that depend on the nodes' keys, never on row order."""

import numpy as np

from gnn.arrays import Hashes


def scramble(keys: Hashes, salt: Hashes | int) -> Hashes:
    """Hash each key with a salt, by SplitMix64's finalizer."""
    mixed = keys * np.uint64(0x9E3779B97F4A7C15) + np.uint64(salt)
    mixed = (mixed ^ (mixed >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    mixed = (mixed ^ (mixed >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return np.asarray(mixed ^ (mixed >> np.uint64(31)))
