"""Whether agreeing to a tolerance means anything, at the scale of an objective's values."""

from typing import NamedTuple

import jax
import jax.numpy as jnp

from jaxde.arrays import Numeric, default_float
from jaxde.search.outcome import Status
from jaxde.search.parts.base import Generation, Part
from jaxde.search.parts.spread import spread_of
from jaxde.search.search import Search
from jaxde.search.state import State

# Values that span fewer floats than this, and have moved by just a few, are ruled by rounding.
_NARROW, _FEW = 1e5, 16


class Seen(NamedTuple):
    """The least and the greatest finite value of a run, and its least spread above 0."""

    low: jax.Array
    high: jax.Array
    finest: jax.Array

    @property
    def width(self) -> jax.Array:
        return self.high - self.low

    @property
    def rounding(self) -> jax.Array:
        kind = jnp.finfo(self.low.dtype)
        return jnp.maximum(kind.eps * jnp.abs(self.low), kind.tiny)

    def tolerance(self, given: Numeric) -> jax.Array:
        """A small tolerance that every design meets is taken as a share of the values' range."""
        scaled = jnp.clip(given * self.width, _FEW * self.rounding, given)
        return jnp.where((self.width > 0) & (self.width <= given) & (given < 1), scaled, given)


class Resolution(Part):
    """It denies convergence to members that agree only because their values are rounded."""

    name = "resolution"

    def init(self, search: Search, state: State) -> State:
        # Of a saved run that joins late, the range is unknown.
        high = jnp.where(state.evaluations > 0, jnp.inf, -jnp.inf).astype(default_float())
        return self.with_own(state, Seen(jnp.abs(high), high, jnp.abs(high)))

    def after_selection(self, generation: Generation) -> State:
        search, state, seen = generation.search, generation.state, self.own(generation.state)
        values, spread = generation.trials.fitness.value, spread_of(search.population(state))[0]
        seen = Seen(
            jnp.minimum(seen.low, values.min()),
            jnp.maximum(seen.high, jnp.where(values < jnp.inf, values, -jnp.inf).max()),
            jnp.minimum(seen.finest, jnp.where(spread > 0, spread, jnp.inf)),
        )
        assert search.stopping.tolerance is not None
        flat = (seen.rounding > search.stopping.tolerance) & (seen.width < _NARROW * seen.rounding)
        flat &= jnp.minimum(seen.finest, seen.width) <= _FEW * seen.rounding
        if search.constrained:  # A constant objective asks only for a feasible design.
            flat &= (seen.width > 0) | (jnp.abs(seen.low) > 1)
        flat &= state.status == int(Status.CONVERGED)
        status = jnp.where(flat, int(Status.PRECISION_LIMIT), state.status)
        return self.with_own(state.replace(status=status), seen)
