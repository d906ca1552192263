"""Changing one variable of a design at a time."""

import jax
import jax.numpy as jnp

from jaxde.arrays import choose, default_float, row_count
from jaxde.encodings.base import Encoding, Genes
from jaxde.encodings.binary import Bits
from jaxde.encodings.layout import Layout
from jaxde.encodings.moving import Moving
from jaxde.encodings.real import Box
from jaxde.encodings.sets import SetBased
from jaxde.operators.bits import below, unit

_REDRAWN = 0.3
_LONGEST_STEP, _SHORTEST_STEP = 0.5, 0.0015


def is_changeable(block: Encoding) -> bool:
    return isinstance(block, Box | SetBased | Bits) and not isinstance(block, Moving)


def changeable(layout: Layout) -> bool:
    return bool(_blocks(layout))


def change_one(key: jax.Array, layout: Layout, designs: Genes) -> Genes:
    """Each design with one variable drawn afresh, or moved by a step of any scale."""
    count = row_count(designs)
    value, redrawing, sign, place = unit(key, (4, count, 1), default_float())
    blocks = _blocks(layout)
    place = (place * sum(block.size for block in blocks.values())).astype(jnp.int32)
    trials = list(designs)
    for n, block in blocks.items():
        values = block.sample(jnp.broadcast_to(value, (count, block.size)))
        if isinstance(block, Box):
            step = jnp.where(sign < 0.5, -_LONGEST_STEP, _LONGEST_STEP)
            step *= (_SHORTEST_STEP / _LONGEST_STEP) ** value
            moved = block.clip(trials[n] + step * block.width_at(trials[n]))
            values = jnp.where(redrawing < _REDRAWN, values, moved)
        places = jnp.arange(block.size, dtype=jnp.int32)[None]
        trials[n], place = jnp.where(places == place, values, trials[n]), place - block.size
    return tuple(trials)


def change_or_flag(
    choosing: jax.Array, changing: jax.Array, layout: Layout, designs: Genes
) -> tuple[list[Genes], dict[int, jax.Array]]:
    """Each design draws a block by its size, and has one variable there changed.

    Orders and subsets need moves instead, so for each of those blocks its rows are flagged.
    """
    place, flags = below(choosing, layout.size, (row_count(designs),)), {}
    if changeable(layout):
        changed = change_one(changing, layout, designs)
        designs = choose(place >= layout.size_of(Moving), changed, designs)
    for n, block in layout.blocks_of(Moving).items():
        flags[n], place = (place >= 0) & (place < block.size), place - block.size
    return list(designs), flags


def _blocks(layout: Layout) -> dict[int, Encoding]:
    return {n: block for n, block in enumerate(layout.blocks) if is_changeable(block)}
