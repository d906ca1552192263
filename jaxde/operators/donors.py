"""Who takes part in a mutation."""

import operator
from collections.abc import Sequence

import jax
import jax.numpy as jnp

from jaxde.arrays import Numeric, choose, take
from jaxde.operators.bits import below, high_word
from jaxde.operators.kernels import stored
from jaxde.operators.selection import Fitness, better


def draw_other(key: jax.Array, among: Numeric, taken: Sequence[jax.Array]) -> jax.Array:
    """For each row, a uniform index below `among` that is none of the distinct `taken` ones.

    It draws from the indices that are left and steps over those taken, so the cost does not
    depend on `among`.
    """
    ascending: list[jax.Array] = []
    for index in taken:
        for place, smaller in enumerate(ascending):
            ascending[place], index = jnp.minimum(smaller, index), jnp.maximum(smaller, index)
        ascending.append(index)
    left = among - sum((index < among).astype(jnp.int32) for index in taken)
    drawn = below(key, jnp.maximum(left, 1), taken[0].shape)
    for index in ascending:
        drawn += (drawn >= index).astype(jnp.int32)
    return drawn


def sample_donors(key: jax.Array, size: int, count: int, among: Numeric = None) -> list[jax.Array]:
    """`count` arrays of `size` indices. Within a row they differ from each other and from the row.

    They are below `among`, which may be traced and is `size` by default.
    """
    among = size if among is None else among
    if isinstance(among, int) and among <= count:
        raise ValueError(f"{count} donors need a population of at least {count + 1}, not {among}")
    taken = [jnp.arange(size, dtype=jnp.int32)]
    for subkey in jax.random.split(key, count):
        taken.append(draw_other(subkey, among, taken))
    return taken[1:]


def tournament(
    key: jax.Array, fitness: Fitness, among: Numeric, size: Numeric, most: int, count: int
) -> jax.Array:
    """`count` winners, each the best of `size` random rows below `among`: no sort is needed.

    `size` is at most `most`, and a fraction is the chance of one rival more.
    """
    bits = jax.random.bits(key, (most, count), jnp.uint32)
    if not isinstance(size, int):
        size = jnp.asarray(size, jnp.float32) + (bits[0] & 0xFF).astype(jnp.float32) / 256
    rows = stored(high_word(bits, jnp.asarray(among).astype(jnp.uint32)).astype(jnp.int32))
    rivals = stored((rows, take(Fitness(*fitness[:2]), rows)))
    winner, best = jax.tree.map(operator.itemgetter(0), rivals)
    for place in range(1, most):
        row, own = jax.tree.map(operator.itemgetter(place), rivals)
        wins = (place + 1 <= size) & better(own, best)
        winner, best = choose(wins, (row, own), (winner, best))
    return stored(winner)
