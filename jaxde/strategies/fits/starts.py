"""Where descents of a fit begin: at random, or bred by DE from the optima that others found."""

from typing import NamedTuple

import jax
import jax.numpy as jnp

from jaxde.arrays import choose, default_float, first_rows, repeated, take
from jaxde.encodings.base import Genes
from jaxde.operators.bits import below, unit
from jaxde.operators.mutation import Difference
from jaxde.operators.selection import Fitness, best_index
from jaxde.operators.starts import latin_hypercube_start
from jaxde.strategies.context import Context

_OPTIMA, _ALIKE = 16, 1e-3
# The shares of later starts that are random, and that are the best with a few random variables.
_RANDOM, _PARTLY_RANDOM = 0.5, 0.25
# Bounds of a fit are often far too wide. So this share of the random starts are drawn towards 0,
# each variable by up to so many powers of ten.
_SHRUNK, _DECADES = 0.7, 4.0


class Optima(NamedTuple):
    """The best designs that descents have ended at, all of different values; at first random."""

    genes: Genes
    values: jax.Array

    @classmethod
    def none(cls, key: jax.Array, context: Context) -> "Optima":
        return cls(context.sample(key, _OPTIMA), jnp.full(_OPTIMA, jnp.inf, default_float()))

    def offered(self, genes: Genes, values: jax.Array) -> "Optima":
        """The best new one of these rows takes the place of the worst."""
        known = (jnp.abs(values[:, None] - self.values[None]) <= _ALIKE * values[:, None]).any(1)
        values = jnp.where(known, jnp.inf, values)
        new = take(Optima(genes, values), best_index(Fitness(values)))
        worst = jnp.arange(_OPTIMA, dtype=jnp.int32) == best_index(Fitness(-self.values))
        return choose(worst & (new.values < self.values), repeated(new, _OPTIMA), self)

    def bred(self, key: jax.Array, count: int, context: Context) -> tuple[Genes, jax.Array]:
        """Later starts, and which of them are random."""
        layout, keys = context.layout, jax.random.split(key, 8)
        kind, rate, f = unit(keys[0], (3, count), default_float())
        random = _shrunk(keys[1], context.sample(keys[2], count), context)
        base, plus, minus, target = below(keys[3], _OPTIMA, (4, count))
        mutants = layout.mutate(keys[4], self.genes, base, [Difference(f, plus, minus)])
        # A mutant without a difference is its base, in the form that crossing takes.
        fresh = layout.combine(keys[5], random, [Difference(0 * f, random, random)])
        partly, best = kind < _RANDOM + _PARTLY_RANDOM, repeated(context.best.genes, count)
        targets = choose(partly | (target % 2 == 0), best, take(self.genes, target))
        draws = unit(keys[6], (count, layout.size), default_float())
        mask = draws <= jnp.maximum(draws.min(1), rate**2)[:, None]
        crossed = layout.cross(keys[7], targets, choose(partly, fresh, mutants), mask)
        return choose(kind < _RANDOM, random, crossed), kind < _RANDOM


def first_starts(key: jax.Array, count: int, context: Context) -> Genes:
    """Evenly spread in each variable, as one alone, such as a frequency, may decide a descent."""
    return context.layout.sample(latin_hypercube_start(key, (count, context.layout.size)))


def given_start(context: Context) -> Genes:
    """The user's, or else the best design so far."""
    layout, best = context.layout, context.best.genes
    if context.x0 is None:
        return layout.at_guess(best)
    return take(layout.encode(first_rows(context.x0, 1), repeated(best, 1)), jnp.int32(0))


def _shrunk(key: jax.Array, genes: Genes, context: Context) -> Genes:
    box, points = context.layout.continuous, context.layout.continuous_of(genes)
    draws = unit(key, (len(points), box.size + 1), points.dtype)
    zero = jnp.clip(0, box.low, box.high)[None]
    shrunk = zero + (points - zero) * 10 ** (-_DECADES * draws[:, 1:])
    return context.layout.with_continuous(genes, jnp.where(draws[:, :1] < _SHRUNK, shrunk, points))
