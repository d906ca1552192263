"""When a fit may end early: its residuals are mere noise, or nearly every start leads to it."""

from typing import NamedTuple

import jax
import jax.numpy as jnp

from jaxde.refine.projection import nonzero

_LAGS = 4
# Limits on `pattern`. Noise passes the first 199 times in 200, and the second all but never.
_FIRST_LIMIT, _LAST_LIMIT = 15.0, 35.0
# Residuals in a random order never have a pattern, so some design must have shown this much.
_CLEAR = 100.0
# So many random starts, and this share of them, must have led to the best optimum.
_RETURNS, _MOST = 16, 0.75


# With so many rivals, a slightly better optimum is likely, which no pattern would show.
_RIVALS = 3


class Evidence(NamedTuple):
    """What is known of the best optimum.

    Attributes:
        pattern: That of its residuals, and `clearest` the most that any design's had.
        plain: The least value at a random start.
        exact: Whether its residuals are only rounding.
        settled: Whether a descent has converged to it, with every variable determined.
        returns: How many of the `descents` from random starts have ended there.
        found: The effort that it took to come near it. A late find suggests that more is hidden.
    """

    pattern: jax.Array
    clearest: jax.Array
    plain: jax.Array
    exact: jax.Array
    settled: jax.Array
    returns: jax.Array
    descents: jax.Array
    found: jax.Array

    @classmethod
    def none(cls) -> "Evidence":
        zero, no = jnp.zeros(()), jnp.bool(False)
        return cls(zero + jnp.inf, zero, zero + jnp.inf, no, no, zero, zero, zero)

    def suffices(self, effort: jax.Array, rivals: jax.Array) -> jax.Array:
        """`effort` is in multiples of the least. `rivals` are other optima that are nearly as good."""
        limit = jnp.minimum(_FIRST_LIMIT * effort**3, _LAST_LIMIT)
        noise = (self.pattern <= limit) & (self.clearest > _CLEAR) & (rivals < _RIVALS)
        noise &= effort >= self.found**2
        usual = (self.returns >= _RETURNS) & (self.returns >= _MOST * self.descents)
        return (effort >= 1) & (self.exact | (self.settled & (noise | usual)))


def pattern(residuals: jax.Array) -> jax.Array:
    """Box and Pierce's statistic of correlation between neighbours, or 0 if it has no value."""
    unit = residuals / nonzero(jnp.abs(residuals).max())
    sums = [(unit[lag:] * unit[:-lag]).sum() for lag in range(1, _LAGS + 1)]
    return jnp.nan_to_num(len(unit) * sum(own**2 for own in sums) / (unit**2).sum() ** 2)
