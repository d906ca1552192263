"""Checks of what a strategy returns, so that a slip is named before JAX meets it."""

from typing import Any

import jax
import jax.numpy as jnp

from jaxde.arrays import PyTree
from jaxde.encodings.base import Genes


def strong(state: PyTree) -> PyTree:
    """With arrays of fixed types in place of Python numbers, as a loop's carry needs."""

    def array(leaf: Any) -> jax.Array:
        leaf = jnp.asarray(leaf)
        return leaf.astype(leaf.dtype) if leaf.weak_type else leaf

    return jax.tree.map(array, state)


def checked_answer(answer: Any, trials: Genes, state: PyTree) -> tuple[Genes, PyTree]:
    """The genes and the state from `ask`, which must be like the earlier ones."""
    genes = answer[0] if isinstance(answer, tuple) and len(answer) == 2 else None
    genes = tuple(genes) if isinstance(genes, list) else genes
    if len({jax.tree.structure(genes), jax.tree.structure(trials)}) > 1:
        raise TypeError(
            "ask must return (genes, state), with the genes from context.with_reals(points), "
            "context.encode(x) or context.sample(key, count)"
        )
    for new, old in zip(jax.tree.leaves(genes), jax.tree.leaves(trials), strict=True):
        if new.shape != old.shape:
            raise ValueError(
                f"ask must return context.batch_size designs, with genes of shape {old.shape}, "
                f"not {new.shape}; a field population_size sets their number"
            )
    return genes, checked_state("ask", answer[1], state)


def checked_state(method: str, new: PyTree, old: PyTree) -> PyTree:
    if len({jax.tree.structure(new), jax.tree.structure(old)}) > 1:
        raise TypeError(
            f"{method} must return a state with the structure that init gave, "
            f"{jax.tree.structure(old)}, not {jax.tree.structure(new)}"
        )

    def checked(path: Any, leaf: Any, like: jax.Array) -> jax.Array:
        if jnp.shape(leaf) != like.shape:
            raise TypeError(
                f"{method} changed the shape of state{jax.tree_util.keystr(path)} from "
                f"{like.shape} to {jnp.shape(leaf)}; it must stay as init gave it"
            )
        return leaf

    return strong(jax.tree.map_with_path(checked, new, old))
