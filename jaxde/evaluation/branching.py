"""A traced function gets each `Choice` as the option itself.

Numbers are looked up in a table. For other options the function is traced once for each
combination, so that `if`, `is None` and dicts all work.
"""

import functools
import itertools
import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import lax

from jaxde.arrays import PyTree
from jaxde.branches import has_branches, is_branches
from jaxde.choices import Chosen, Constant, Options, holds_objects, presented

MOST_COMBINATIONS = 32


def call_with_options(function: Callable[[PyTree], PyTree], x: PyTree) -> PyTree:
    if has_branches(x):
        return _call_with_branches(function, x)
    nodes, structure = jax.tree.flatten(x, holds_objects)
    places = _branching(nodes)
    if not places:
        return function(presented(x))

    def branch(indices: tuple[int, ...]) -> tuple[jax.Array, PyTree]:
        pairs = dict(zip(places, indices, strict=True))
        taken = jnp.stack([nodes[n].index == index for n, index in pairs.items()]).all()
        own = jax.tree.map(functools.partial(_with_gradient_only_if, taken), nodes)
        for n, index in pairs.items():
            own[n] = Constant(Options([nodes[n].options.values[index]]))
        outputs = function(presented(jax.tree.unflatten(structure, own)))
        return taken, jax.tree.map(jnp.asarray, outputs)

    # Under `vmap`, `lax.switch` would run every branch too, and copy the args for each design.
    combinations = itertools.product(*(range(len(nodes[n].options)) for n in places))
    return _selected(*zip(*map(branch, combinations), strict=True))


def _call_with_branches(function: Callable[[PyTree], PyTree], x: PyTree) -> PyTree:
    if _ways(x) > MOST_COMBINATIONS:
        raise TypeError(
            f"a traced function can take up to {MOST_COMBINATIONS} combinations of options that "
            "hold variables; wrap it in jaxde.host(...)"
        )
    nodes, structure = jax.tree.flatten(x, is_branches)
    at = next(n for n, node in enumerate(nodes) if is_branches(node))

    def branch(number: int) -> tuple[jax.Array, PyTree]:
        taken, own = nodes[at].index == number, [*nodes]
        own[at] = nodes[at].options[number]
        own = jax.tree.map(functools.partial(_with_gradient_only_if, taken), own)
        outputs = call_with_options(function, jax.tree.unflatten(structure, own))
        return taken, jax.tree.map(jnp.asarray, outputs)

    return _selected(*zip(*map(branch, range(len(nodes[at].options))), strict=True))


def _ways(x: PyTree) -> int:
    nodes = filter(is_branches, jax.tree.leaves(x, is_branches))
    return math.prod(sum(map(_ways, node.options)) for node in nodes)


def _selected(taken: tuple[jax.Array, ...], outputs: tuple[PyTree, ...]) -> PyTree:
    if len({str(jax.tree.map(jnp.shape, own)) for own in outputs}) > 1:
        raise ValueError("a traced function must return the same shapes for every option")

    def select(*leaves: jax.Array) -> jax.Array:
        chosen = leaves[0]
        with jax.numpy_dtype_promotion("standard"):  # One option may give 0, and another a float.
            for flag, leaf in zip(taken[1:], leaves[1:], strict=True):
                chosen = jnp.where(flag, leaf, chosen)
        return chosen

    return jax.tree.map(select, *outputs)


def _with_gradient_only_if(taken: jax.Array, leaf: jax.Array) -> jax.Array:
    """So that a NaN in the slope of another option does not spoil the polish."""
    if not jnp.issubdtype(leaf.dtype, jnp.floating):
        return leaf
    return jnp.where(taken, leaf, lax.stop_gradient(leaf))


def _branching(nodes: list[Any]) -> list[int]:
    """The places of the options to branch on. Strings go last, as a `Chosen` can stand for them."""
    objects = {
        n: a for n, a in enumerate(nodes) if isinstance(a, Chosen) and a.options.table is None
    }
    needed = [
        n for n, a in objects.items() if not all(isinstance(o, str) for o in a.options.values)
    ]
    for places in ([n for n, a in objects.items() if n in needed or not a.index.ndim], needed):
        few = math.prod(len(objects[n].options) for n in places) <= MOST_COMBINATIONS
        if few and not any(objects[n].index.ndim for n in places):
            return places
    raise TypeError(
        "a traced function can take options that are neither numbers nor strings only one at a "
        f"time, in up to {MOST_COMBINATIONS} combinations; wrap it in jaxde.host(...), or use "
        "Categorical, which gives an index for lax.switch"
    )
