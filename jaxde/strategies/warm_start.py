"""Finding the step size that suits a user's start, before an evolution strategy moves off it.

Samples that lie much further out than the optimum are all worse than the start, and their mean
forgets it. Mirrored pairs show this: the rise that both share, which is curvature, swamps their
difference, which is slope. The ratio of the two is in proportion to the step size.
"""

import jax
import jax.numpy as jnp

from jaxde.arrays import default_float
from jaxde.operators.selection import Fitness, better
from jaxde.operators.sorting import ranks
from jaxde.strategies.context import Batch

# The ratio that is left alone, and the one aimed at: at least, and for each sample.
_TOLERATED, _AIM, _AIM_PER_SAMPLE = 2.0, 2.5, 0.12
_MOST_SHRINKING = 0.1


def shrinking(batch: Batch, start: Fitness) -> jax.Array:
    """The factor for the step size, which is 1 if the samples are near enough to `start`."""
    values, pairs = batch.fitness.value.astype(default_float()), len(batch.counted) // 2
    rise = _median(values) - start.value.astype(values.dtype)
    slope = _median(jnp.abs(values[:pairs] - values[-pairs:])) / 2
    aim = max(_AIM, _AIM_PER_SAMPLE * len(values))
    factor = jnp.where(rise > _TOLERATED * aim * slope, aim * slope / rise, 1)
    # Samples without a value, or that miss a constraint which the start meets, are too far out.
    lost = values == jnp.inf
    if start.violation is not None and (violation := batch.fitness.strict.violation) is not None:
        lost |= (violation > 0) & (start.violation == 0)
        factor = jnp.where(start.violation > 0, 1, factor)
    factor = jnp.where(lost.sum() > 0.8 * len(values), 0, factor)
    behind = better(start, batch.fitness.strict).sum() >= len(values) - 1
    return jnp.where(behind, jnp.maximum(factor, _MOST_SHRINKING), 1)


def _median(values: jax.Array) -> jax.Array:
    places = ranks(Fitness(jnp.where(jnp.isnan(values), jnp.inf, values)))
    return jnp.where(places == len(values) // 2, values, 0).sum()
