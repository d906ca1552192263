"""One descent by Levenberg-Marquardt, a trial at a time. Each trial comes with its Jacobian.

In a curved valley a long step lands on the wall, where the value is higher. So a step that fails is
first followed by one from where it landed, and the two are judged together.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp

from jaxde.arrays import choose
from jaxde.encodings.base import Genes
from jaxde.encodings.layout import Layout
from jaxde.refine.marquardt import Model, damped_step
from jaxde.refine.projection import nonzero

T = {}
P = lambda n, d: T.get(n, d)
_FIRST_DAMPING, _MOST_DAMPING = P("D0", 0.1), 1e8
# The damping's factors after a step that did as the model said, and after one that failed.
_EASING, _TIGHTENING = P("EASE", 0.25), P("TIGHT", 4.0)
# The share of a variable's weight that a step keeps, so that one which loses its effect stays put.
_MEMORY = P("MEM", 0.3)
# A step moves no variable further than this share of its range.
_LONGEST = P("LONG", 1.0)
_FADING = 0.6


class Descent(NamedTuple):
    """It has come to `genes`, and `trial` is next.

    Attributes:
        promise: The fall in value that the model expects of the trial.
        pace: A fading mean of the falls.
        returning: Whether the trial is a step from one that failed.
        regular: Whether the residuals determine every variable.
        converged: Whether no step can gain more than rounding.
    """

    genes: Genes
    model: Model
    trial: Genes
    weights: jax.Array
    damping: jax.Array
    promise: jax.Array
    pace: jax.Array
    steps: jax.Array
    returning: jax.Array
    regular: jax.Array
    converged: jax.Array

    @classmethod
    def at(cls, genes: Genes, layout: Layout) -> "Descent":
        model, zero, no = Model.blank(layout.continuous.size), jnp.zeros(()), jnp.bool(False)
        first = model.slope, zero + _FIRST_DAMPING, zero, zero
        return cls(genes, model, genes, *first, jnp.int32(0), no, no, no)

    def told(self, genes: Genes, model: Model, layout: Layout) -> "Descent":
        """After its trial, whose `genes` may have been repaired."""
        first, fall = self.steps == 0, self.model.value - model.value
        accepted, eps = fall > 0, float(jnp.finfo(fall.dtype).eps)
        ratio = fall / nonzero(self.promise)
        factor = jnp.clip(1 - (2 * ratio - 1) ** 3, _EASING, 2)
        # Far up, the model of the wall says nothing of the valley.
        returning = ~accepted & ~self.returning & (model.value < P("WALL", 1e10) * self.model.value)
        factor = jnp.where(accepted, factor, jnp.where(returning, 1, _TIGHTENING))
        damping = jnp.where(first, self.damping, jnp.maximum(self.damping * factor, eps))
        weights = jnp.where(accepted, jnp.maximum(model.diagonal, _MEMORY * self.weights), self.weights)
        here, known = choose(accepted, (genes, model), (self.genes, self.model))
        start, local = choose(returning, (genes, model), (here, known))

        box, point = layout.continuous, layout.continuous_of(start)
        free = jnp.where(local.slope > 0, point > box.low, point < box.high)
        own = jnp.maximum(weights, local.diagonal)
        step, pivot = damped_step(local, own, jnp.where(returning, damping * P("RET", 30), damping), free)
        step = jnp.where(jnp.isfinite(step), step, 0)
        step /= jnp.maximum((jnp.abs(step) / box.span_at(point)).max() / _LONGEST, 1)
        moved = jnp.clip(point + step, box.low, box.high)
        promise = jnp.where(returning, self.promise, local.fall(moved - point))

        rounding = eps * known.size(layout.continuous_of(here))
        unclipped = local.fall(step)
        lost = unclipped <= rounding * (P("RND", 1e-3) * jnp.sqrt(known.value) + rounding)
        solved = pivot > 0
        converged = (lost & solved & ~returning) | (damping > _MOST_DAMPING) | ~(known.value < jnp.inf)
        gained = jnp.where(accepted & ~first, fall, 0)
        return Descent(
            genes=here,
            model=known,
            trial=layout.with_continuous(start, moved),
            weights=weights,
            damping=damping,
            promise=promise,
            pace=_FADING * self.pace + (1 - _FADING) * gained,
            steps=self.steps + 1,
            returning=returning,
            regular=(pivot > 3 * damping + 100 * eps) & ((local.diagonal > 0) | (box.high == box.low)).all(),
            converged=converged,
        )
