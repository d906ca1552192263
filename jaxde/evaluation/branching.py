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

from jaxde.choices import Chosen, Constant, Options, holds_objects, presented
from jaxde.pytree import PyTree

MOST_COMBINATIONS = 32


def call_with_options(function: Callable[[PyTree], PyTree], x: PyTree) -> PyTree:
    nodes, structure = jax.tree.flatten(x, holds_objects)
    places = _branching(nodes)
    if not places:
        return function(presented(x))

    def branch(indices: tuple[int, ...], nodes: list[Any]) -> PyTree:
        options = {n: nodes[n].options.values[i] for n, i in zip(places, indices, strict=True)}
        nodes = [
            Constant(Options([options[n]])) if n in options else a for n, a in enumerate(nodes)
        ]
        outputs = function(presented(jax.tree.unflatten(structure, nodes)))
        return jax.tree.map(jnp.asarray, outputs)

    counts, number = [len(nodes[n].options) for n in places], 0
    for place, count in zip(places, counts, strict=True):
        number = number * count + nodes[place].index
    branches = [functools.partial(branch, own) for own in itertools.product(*map(range, counts))]
    return lax.switch(number, _alike(branches, nodes), nodes)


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


def _alike(branches: list[Any], operand: Any) -> list[Any]:
    """With outputs of common types, as one option may give 0 and another a float."""
    shapes = [jax.eval_shape(branch, operand) for branch in branches]
    if len({str(jax.tree.map(lambda a: a.shape, own)) for own in shapes}) > 1:
        raise ValueError("a traced function must return the same shapes for every option")
    with jax.numpy_dtype_promotion("standard"):
        types = jax.tree.map(jnp.result_type, *shapes)

    def cast(branch: Callable[[Any], PyTree], operand: Any) -> PyTree:
        return jax.tree.map(lambda leaf, dtype: leaf.astype(dtype), branch(operand), types)

    return [functools.partial(cast, branch) for branch in branches]
