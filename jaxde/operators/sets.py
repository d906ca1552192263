"""The four set operators of S-DE (equations 7 to 10).

Each dimension holds a small set of non-negative whole numbers. The sets of all dimensions are
stored as a tuple of equally shaped arrays, one for each slot, with `EMPTY` in unused slots. So
`(successor, predecessor)` is a tour and `(value,)` is a vector of categories.
"""

import functools
import itertools
from collections.abc import Iterable, Sequence

import jax
import jax.numpy as jnp

from jaxde.arrays import Numeric
from jaxde.operators.bits import coin

EMPTY = -1
Sets = tuple[jax.Array, ...]


def set_difference(first: Sets, second: Sets) -> Sets:
    """In each dimension, the elements of `first` that are not in `second`."""
    return tuple(jnp.where(_any(slot == other for other in second), EMPTY, slot) for slot in first)


def set_scale(key: jax.Array, f: Numeric, sets: Sets) -> Sets:
    """Keep each dimension whole with probability `f`, else empty it."""
    kept = coin(key, f, sets[0].shape)
    return tuple(jnp.where(kept, slot, EMPTY) for slot in sets)


def set_union(first: Sets, second: Sets) -> Sets:
    """In each dimension, the elements of either, each once."""
    return (*first, *set_difference(second, first))


def set_replace(base: Sets, change: Sets) -> Sets:
    """In each dimension `change`, or `base` where that is empty."""
    changed = _any(slot != EMPTY for slot in change)
    slots = itertools.zip_longest(change, base, fillvalue=EMPTY)
    return tuple(jnp.where(changed, new, old) for new, old in slots)


def set_mutation(
    key: jax.Array, base: Sets, differences: Sequence[tuple[Numeric, Sets, Sets]]
) -> Sets:
    """`base + f * (plus - minus) + ...` in the algebra of sets (equation 6)."""
    keys = jax.random.split(key, len(differences))
    scaled = (
        set_scale(subkey, f, set_difference(plus, minus))
        for subkey, (f, plus, minus) in zip(keys, differences, strict=True)
    )
    return set_replace(base, functools.reduce(set_union, scaled))


def pick_element(key: jax.Array, sets: Sets) -> jax.Array:
    """A uniform element of each dimension's set."""
    picked, *others = sets
    seen = (picked != EMPTY).astype(jnp.float32)
    for number, slot in enumerate(others):
        seen += (slot != EMPTY).astype(jnp.float32)
        wins = coin(jax.random.fold_in(key, number), 1 / jnp.maximum(seen, 1), slot.shape)
        picked = jnp.where((slot != EMPTY) & wins, slot, picked)
    return picked


def _any(flags: Iterable[jax.Array]) -> jax.Array:
    return functools.reduce(jnp.logical_or, flags)
