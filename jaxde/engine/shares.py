"""Runs shared out among processes, and their results gathered again."""

import math

import jax
import numpy as np
from jax.experimental import multihost_utils

from jaxde.pytree import PyTree


def own_share(runs: int) -> range:
    """The runs of this process. If there are too few to go round, it repeats the last."""
    size = math.ceil(runs / jax.process_count())
    first = min(size * jax.process_index(), runs - 1)
    return range(first, min(first + size, runs))


def gather_shares(own: PyTree, runs: int) -> PyTree:
    """The rows of all processes, in each of them."""
    size = math.ceil(runs / jax.process_count())
    padded = jax.tree.map(lambda leaf: np.resize(leaf, (size, *leaf.shape[1:])), own)
    return jax.tree.map(
        lambda leaf: leaf[:runs], multihost_utils.process_allgather(padded, tiled=True)
    )
