"""Telling an objective that falls for ever.

A variable without effect may drift as far as one that keeps paying. So once the best design is near
the stand-in for a missing bound, a trial goes beyond that, and has to do strictly better.
"""

import jax
import jax.numpy as jnp

from jaxde.arrays import choose, first, repeated
from jaxde.encodings.base import Genes
from jaxde.encodings.layout import Layout
from jaxde.search.state import State
from jaxde.strategies.context import Batch

# The share of the way to that bound from which a trial is made, once in so many generations.
_NEAR, _PERIOD = 1e-4, 8


def with_trial_beyond(layout: Layout, state: State) -> Genes:
    """The trials, of which the first may be the best design with its far variables moved on."""
    point, shares = layout.flatten(state.best), _shares(layout, state.best)
    guess = layout.reals.guess
    assert guess is not None
    beyond = guess.point + guess.offsets(point) * (2 / shares.max())
    genes = layout.unflatten(jnp.where(shares > _NEAR, beyond, point), state.best)
    due = (shares.max() > _NEAR) & (state.generations % _PERIOD == 0)
    return choose(first(1, state.rows) & due, repeated(genes, state.rows), state.trials)


def has_run_away(layout: Layout, state: State, batch: Batch, stalled: jax.Array) -> jax.Array:
    """After the `batch`. A local solver that has `stalled` was led to its place by a slope."""
    share, best = _shares(layout, state.best).max(), layout.flatten(state.best)
    tried = (state.generations - 1) % _PERIOD == 0
    won = tried & (share > 1.5) & (layout.flatten(batch.genes)[0] == best).all()
    endless = won | (stalled & (share > 0.99)) | (state.record.value == -jnp.inf)
    return endless & (state.record.violation == 0)


def _shares(layout: Layout, genes: Genes) -> jax.Array:
    """How far each real has come, of the way from its guess to a missing bound."""
    box, point = layout.reals, layout.flatten(genes)
    guess = box.guess
    assert guess is not None
    offsets = guess.offsets(point)
    missing = jnp.where(offsets < 0, guess.open_below, guess.open_above)
    return jnp.where(
        missing, offsets / (jnp.where(offsets < 0, box.low, box.high) - guess.point), 0
    )
