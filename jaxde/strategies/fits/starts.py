"""Where descents of a fit begin: at random, or bred by DE from the optima that others found."""

import jax
import jax.numpy as jnp

from jaxde.arrays import choose, repeated, take
from jaxde.encodings.base import Genes
from jaxde.operators.bits import below, unit
from jaxde.operators.mutation import Difference
from jaxde.operators.starts import latin_hypercube_start
from jaxde.strategies.context import Context, Members
from jaxde.strategies.fits.descent import P

# The shares of later starts that are random, and that are random in a few variables of the best.
_RANDOM, _PARTLY_RANDOM = P("RAND", 0.5), P("PART", 0.25)
# Bounds of a fit are often far too wide. So this share of the random starts are drawn towards 0,
# each variable by up to so many powers of ten.
_SHRUNK, _DECADES = P("SHR", 0.5), P("DEC", 4.0)


def first_starts(key: jax.Array, count: int, context: Context) -> Genes:
    """Evenly spread in each variable, as one alone, such as a frequency, often decides a descent."""
    return context.layout.sample(latin_hypercube_start(key, (count, context.layout.size)))


def later_starts(
    key: jax.Array, optima: Members, count: int, context: Context
) -> tuple[Genes, jax.Array]:
    """Also which of them are random."""
    layout, keys = context.layout, jax.random.split(key, 7)
    dtype = layout.continuous.low.dtype
    kind, rate, f = unit(keys[0], (3, count), dtype)
    random = _shrunk(keys[1], context.sample(keys[2], count), context)
    base, plus, minus, target = below(keys[3], len(optima.alive), (4, count))
    mutants = layout.mutate(keys[4], optima.genes, base, [Difference(f, plus, minus)])
    draws = unit(keys[5], (count, layout.size), dtype)
    mask = draws <= jnp.maximum(draws.min(1), rate**2)[:, None]

    # Crossing with a mutant that has no difference takes over the genes of its base.
    none = [Difference(jnp.zeros(count), random, random)]
    partly = kind < _RANDOM + _PARTLY_RANDOM
    mutants = choose(partly, layout.combine(jax.random.clone(keys[4]), random, none), mutants)
    targets = choose(partly | (target % 2 == 0), repeated(context.best.genes, count), take(optima.genes, target))
    return choose(kind < _RANDOM, random, layout.cross(keys[6], targets, mutants, mask)), kind < _RANDOM


def _shrunk(key: jax.Array, genes: Genes, context: Context) -> Genes:
    box, points = context.layout.continuous, context.layout.continuous_of(genes)
    draws = unit(key, (len(points), box.size + 1), points.dtype)
    zero = jnp.clip(0, box.low, box.high)[None]
    shrunk = zero + (points - zero) * 10 ** (-_DECADES * draws[:, 1:] ** P("POW", 1))
    return context.layout.with_continuous(genes, jnp.where(draws[:, :1] < _SHRUNK, shrunk, points))
