"""Where the search of a `Real` with a guess begins, and how it gets away from there.

Genes stay in their own coordinates. A missing bound becomes one that is too far to matter, so step
sizes and first designs go by the guess's scale instead.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxde.arrays import Numeric, array_module
from jaxde.operators.bits import unit

# The scales from the guess to a missing bound, by the size of a float. Their squares still fit one.
_FARTHEST = {4: 1e15, 8: 1e40}
# The share of trials that jump, since differences alone shrink before they have gone far.
_JUMPING = 0.12
# The factors by which a jump may change a distance from the guess, in powers of ten.
_SHORTEST_JUMP, _LONGEST_JUMP = -0.7, 1.3
# Half of the scattered designs lie within this many scales, a quarter within its square, and so on.
_SCATTER = 2.5


class Guess(NamedTuple):
    """First designs lie from `low` to `high`, around `point`. Other genes have their bounds there.

    Attributes:
        given: Which genes have a guess.
        open_below: Which have no lower bound, and likewise `open_above`.
    """

    point: Numeric
    low: Numeric
    high: Numeric
    given: Numeric
    open_below: Numeric
    open_above: Numeric

    @classmethod
    def none(cls, low: Numeric, high: Numeric) -> "Guess":
        no = np.zeros(low.shape, bool)
        return cls(low, low, high, no, no, no)

    def offsets(self, points: jax.Array) -> jax.Array:
        """From the guess, for one design or a row of each."""
        point, given = (jnp.broadcast_to(own, points.shape) for own in (self.point, self.given))
        return jnp.where(given, points - point, 0)

    def jumped(self, key: jax.Array, points: jax.Array) -> jax.Array:
        """A few rows are stretched away from the guess, or have a long step in one variable."""
        jumping, length, place, sign = unit(key, (4, len(points), 1), points.dtype)
        factor = 10 ** (_SHORTEST_JUMP + (_LONGEST_JUMP - _SHORTEST_JUMP) * length)
        offsets, ranks = self.offsets(points), jnp.cumsum(self.given, dtype=jnp.int32)
        picked = ranks[None] == 1 + (place * ranks[-1].astype(place.dtype)).astype(jnp.int32)
        step = jnp.where(sign < 0.5, -factor, factor) * (
            abs(offsets) + (self.high - self.low)[None]
        )
        step = jnp.where(picked & self.given[None], step / 2, 0)
        step = jnp.where(jumping < _JUMPING / 2, step, factor * offsets)
        return jnp.where(jumping < _JUMPING, points + step, points)

    def scattered(
        self, key: jax.Array, points: jax.Array, low: Numeric, high: Numeric
    ) -> jax.Array:
        """First designs, each moved out by a factor of its own. Some fill any two bounds."""
        widening, placing = jax.random.split(key)
        draw, filling = unit(widening, (2, len(points), 1), points.dtype)
        reach = (self.high - self.low)[None] / 2 * _SCATTER ** -jnp.log2(1 - draw)
        reach = jnp.where(
            (filling < 0.5) & ~(self.open_below | self.open_above)[None], np.inf, reach
        )
        least = jnp.maximum(self.point[None] - reach, low[None])
        most = jnp.minimum(self.point[None] + reach, high[None])
        wide = least + unit(placing, points.shape, points.dtype) * (most - least)
        return jnp.where(self.given[None], jnp.minimum(wide, most), points)


def closed_bounds(
    low: Numeric, high: Numeric, guess: Numeric, scale: Numeric, dtype: np.dtype
) -> tuple[Numeric, Numeric]:
    """Finite bounds in place of infinite ones."""
    xp, largest = array_module(low, high, guess, scale), float(np.finfo(dtype).max) / 1e3
    reach = xp.minimum(scale, largest / _FARTHEST[dtype.itemsize]) * _FARTHEST[dtype.itemsize]
    reach = xp.maximum(reach, xp.abs(guess))
    return xp.where(low > -np.inf, low, guess - reach), xp.where(high < np.inf, high, guess + reach)
