"""The state of one descent, and the ways in which it begins again or ends."""

from typing import NamedTuple

import jax
import jax.numpy as jnp

from jaxde.arrays import Numeric
from jaxde.strategies.context import Context
from jaxde.strategies.linearisation import Linearisation

# Directions may fail this often in one descent, and so many steps may seek feasibility at its end.
MOST_FAILURES, _MOST_RESTORATIONS = 3, 6
# The error of a step, in roundings of its largest part.
ROUNDINGS = 64


class Line(NamedTuple):
    """Trials lie at `length * direction + length**2 * correction`, in the coordinates of `root`.

    Attributes:
        gain: The fall in the merit that the slopes forecast for a length of 1.
        slope: That of the Lagrangian where the line begins.
        bend: By how much the first trial's constraints were off their linear forecast.
        within: Whether the linearised constraints could all be met.
    """

    direction: jax.Array
    correction: jax.Array
    length: jax.Array
    trials: jax.Array
    gain: jax.Array
    slope: jax.Array
    bend: jax.Array
    within: jax.Array

    @property
    def step(self) -> jax.Array:
        return self.length * (self.direction + self.length * self.correction)


class Iterate(NamedTuple):
    """One descent.

    Attributes:
        here: The latest design that was accepted.
        weights: Of the violations in the merit.
        allowance: By how much the merit may rise.
        short: The steps on end that had to be cut very short, as at a jump in the values.
        updates: Of `root`, since it was last set afresh. It is -1 until the first direction.
        idle: Whether the line has no more to gain than rounding.
        smooth: Whether the forecasts have dwindled from their `peak`, with no direction failing.
        due: Whether a new direction is, once `here` is complete.
        restorations: Steps towards feasibility alone, at the end.
        refining: Whether it is to find the last digits, and not give up for lagging.
    """

    here: Linearisation
    line: Line
    root: jax.Array
    multipliers: jax.Array
    weights: jax.Array
    allowance: jax.Array
    steps: jax.Array
    short: jax.Array
    updates: jax.Array
    failures: jax.Array
    restorations: jax.Array
    idle: jax.Array
    peak: jax.Array
    smooth: jax.Array
    due: jax.Array
    stalled: jax.Array
    refining: jax.Array

    @classmethod
    def at(cls, here: Linearisation, refining: Numeric) -> "Iterate":
        (count, size), zero, no = here.slopes[1:].shape, jnp.int32(0), jnp.bool(False)
        still, none, nothing = jnp.zeros(size), jnp.zeros(count), jnp.zeros(())
        return cls(
            here=here,
            line=Line(still, still, jnp.ones(()), zero, nothing, still, none, no),
            root=jnp.eye(size),
            multipliers=none,
            weights=none,
            allowance=nothing,
            peak=nothing,
            updates=zero - 1,
            refining=jnp.asarray(refining),
            **dict.fromkeys(("steps", "short", "failures", "restorations"), zero),
            **dict.fromkeys(("idle", "smooth", "due", "stalled"), no),
        )

    @property
    def restoring(self) -> jax.Array:
        return self.restorations > 0


def merit(state: Iterate, values: jax.Array, context: Context) -> jax.Array:
    penalty = (state.weights * context.limits.excess(values[1:])).sum()
    return jnp.where(state.restoring, 0 * values[0], values[0]) + penalty


def is_feasible(here: Linearisation, context: Context) -> jax.Array:
    return (context.limits.excess(here.values[1:]) == 0).all()


def ended(state: Iterate, context: Context) -> Iterate:
    """An optimum that is approached from outside needs a last step in."""
    goes_on = ~is_feasible(state.here, context) & (state.restorations < _MOST_RESTORATIONS)
    line = state.line._replace(trials=jnp.int32(0), within=jnp.bool(False))
    return state._replace(
        line=line, restorations=state.restorations + 1, due=goes_on, stalled=~goes_on
    )


def afresh(state: Iterate, coarser: Numeric, context: Context) -> Iterate:
    """Without the curvature that it has learnt, and perhaps with longer differences."""
    here, box = state.here, context.layout.continuous
    here = here._replace(
        missing=coarser & (box.high > box.low),
        coarseness=here.coarseness + jnp.asarray(coarser, jnp.int32),
    )
    line = state.line._replace(trials=jnp.int32(0), within=jnp.bool(False))
    return state._replace(
        here=here, line=line, updates=jnp.int32(-1), short=jnp.int32(0), due=jnp.bool(True)
    )
