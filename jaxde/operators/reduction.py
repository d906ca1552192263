"""Asymmetric distances, less what every tour must pay to leave and to reach each city.

That changes all lengths alike, but shows which edges are dear. The tolls are those of a soft
assignment of successors, by Sinkhorn's scaling, so they also part edges of equal length.
"""

import numpy as np

from jaxde.pytree import Numeric, array_module

_SOFTNESS = (1, 0.3, 0.1, 0.03, 0.01)
_ROUNDS = 40


def reduced_distances(distances: Numeric) -> Numeric:
    xp, own = array_module(distances), np.eye(len(distances), dtype=bool)
    if len(distances) < 4:
        return distances
    costs = xp.where(own, np.inf, distances.astype(float))
    costs = costs - costs.min(1, keepdims=True)
    costs = costs - costs.min(0, keepdims=True)
    typical = xp.median(costs, axis=1).mean()
    for softness in _SOFTNESS:
        scale = softness * xp.where(typical > 0, typical, 1)
        kernel, reaching = xp.exp(-costs / scale) + 1e-30, xp.ones(len(costs))
        for _ in range(_ROUNDS):
            leaving = 1 / (kernel @ reaching)
            reaching = 1 / (leaving @ kernel)
        costs = costs - scale * (xp.log(leaving)[:, None] + xp.log(reaching)[None])
    return xp.where(own, 0, costs)
