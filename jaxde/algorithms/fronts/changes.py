"""Small changes to designs of any kind, so that no trial repeats a member."""

import jax
import jax.numpy as jnp
import numpy as np

from jaxde.algorithms.base import Population
from jaxde.algorithms.coordinates import change_or_flag
from jaxde.arrays import choose, row_count
from jaxde.encodings.base import Genes
from jaxde.encodings.layout import Layout
from jaxde.encodings.moving import Moving
from jaxde.operators.bits import below, mix
from jaxde.operators.fronts.pairs import over_rivals
from jaxde.operators.loops import repeat
from jaxde.operators.words import words_of

_ATTEMPTS = 2


def made_new(key: jax.Array, population: Population, trials: Genes) -> Genes:
    """The trials, with a small change to each whose design a member has."""
    layout = population.layout
    members = _hashes(layout, population.genes)

    def change(attempt: jax.Array, trials: Genes) -> Genes:
        own = _hashes(layout, trials)
        equals = over_rivals("sum", lambda a, b: (a == b).astype(jnp.int32), own, members)
        changed = _changed(jax.random.fold_in(key, attempt), layout, trials)
        return choose(equals > 0, changed, trials)

    return repeat(0, _ATTEMPTS, change, trials)


def _changed(key: jax.Array, layout: Layout, designs: Genes) -> Genes:
    """Each design after one move or a change of one variable, in a block drawn by its size."""
    keys, rows = [*jax.random.split(key, 4)], row_count(designs)
    own, moving = change_or_flag(keys[0], keys[1], layout, designs)
    for n, block in layout.blocks_of(Moving).items():
        kinds = below(jax.random.fold_in(keys[2], n), len(block.move_worths), (rows,))
        moved = block.move(jax.random.fold_in(keys[3], n), block.items(designs[n]), kinds)
        own[n] = choose(moving[n], block.from_items(moved), own[n])
    return tuple(own)


def _hashes(layout: Layout, genes: Genes) -> jax.Array:
    """Of the designs, since many genes may stand for one."""
    total, first = jnp.zeros(row_count(genes), jnp.uint32), 1
    for leaf in jax.tree.leaves(layout.decode(genes)):
        if jnp.issubdtype(leaf.dtype, jnp.floating):
            leaf = words_of(leaf)
        words = leaf.reshape(len(leaf), -1).astype(jnp.uint32)
        salts = np.arange(first, first + words.shape[1], dtype=np.uint32) * np.uint32(0x9E3779B9)
        total, first = total + mix(words + salts[None]).sum(1, jnp.uint32), first + len(salts)
    return total
