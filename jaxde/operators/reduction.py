"""Asymmetric distances, less what every tour must pay to leave and to reach each city.

That changes all lengths alike, but shows which edges are dear. The tolls are those of a soft
assignment of successors, by Sinkhorn's scaling, so they also part edges of equal length.
"""

from typing import Any

import numpy as np
from jax import lax

from jaxde.arrays import Numeric, array_module, is_traced
from jaxde.operators.loops import repeat

_SOFTNESS = (1, 0.3, 0.1, 0.03, 0.01)
_ROUNDS = 40
# It takes a few more matrices of doubles.
_MOST_CITIES = 4000


def reduced_distances(distances: Numeric) -> Numeric:
    if not 4 <= len(distances) <= _MOST_CITIES:
        return distances
    xp, own = array_module(distances), np.eye(len(distances), dtype=bool)
    distances = distances if xp is np else lax.stop_gradient(distances)
    costs = xp.where(own, np.inf, distances.astype(float))
    costs = costs - costs.min(1, keepdims=True)
    costs = costs - costs.min(0, keepdims=True)
    typical = xp.median(costs, axis=1).mean()
    for softness in _SOFTNESS:
        scale = softness * xp.where(typical > 0, typical, 1)
        leaving, reaching = _balanced(xp.exp(-costs / scale) + 1e-20)
        costs = costs - scale * (xp.log(leaving)[:, None] + xp.log(reaching)[None])
    costs = xp.where(own, 0, costs)
    return xp.where(xp.isfinite(costs).all(), costs, distances.astype(costs.dtype))


def _balanced(kernel: Numeric) -> tuple[Numeric, Numeric]:
    """Factors for the rows and the columns, with which each sums to about 1."""

    def balance(_: Any, factors: Any) -> Any:
        leaving = 1 / (kernel @ factors[1])
        return leaving, 1 / (leaving @ kernel)

    factors = (np.ones(len(kernel), kernel.dtype),) * 2
    if is_traced(kernel):
        return repeat(0, _ROUNDS, balance, factors)
    for number in range(_ROUNDS):
        factors = balance(number, factors)
    return factors
