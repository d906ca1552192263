"""Changing a few rows of a population.

A CPU writes just those. On an accelerator that would take a copy and a scatter for each array, so
there every row is read from where it comes, which fuses with the work around it.
"""

import jax
import jax.numpy as jnp
from jax import lax

from jaxde.arrays import PyTree, choose, put_rows, row_count, take


def put_stretch(tree: PyTree, rows: jax.Array, new: PyTree) -> PyTree:
    """`put_rows` for `rows` that count upwards, and may begin again at 0 once."""

    def gathered(tree: PyTree, rows: jax.Array, new: PyTree) -> PyTree:
        every, last = jnp.arange(row_count(tree), dtype=jnp.int32), len(rows) - 1
        source = jnp.clip(
            jnp.where(every < rows[0], every + last - rows[-1], every - rows[0]), 0, last
        )
        return choose(take(rows, source) == every, take(new, source), tree)

    return lax.platform_dependent(tree, rows, new, cpu=put_rows, default=gathered)


def swap_rows(tree: PyTree, first: jax.Array, second: jax.Array) -> PyTree:
    def written(tree: PyTree, first: jax.Array, second: jax.Array) -> PyTree:
        rows = jnp.stack([first, second])  # If they are equal, so is what is written.
        return put_rows(tree, rows, take(tree, rows[::-1]))

    def gathered(tree: PyTree, first: jax.Array, second: jax.Array) -> PyTree:
        every = jnp.arange(row_count(tree), dtype=jnp.int32)
        return take(
            tree, jnp.where(every == first, second, jnp.where(every == second, first, every))
        )

    return lax.platform_dependent(tree, first, second, cpu=written, default=gathered)
