"""Moves on orders and on subsets. Each takes a population, and a kind of move for each row."""

from typing import Any

import jax
import jax.numpy as jnp
from jax import lax

from jaxde.arrays import Numeric
from jaxde.operators.bits import unit
from jaxde.operators.lookups import inverse
from jaxde.operators.loops import loop, only_if
from jaxde.operators.selection import Fitness
from jaxde.operators.sorting import ranks

SWAP, INSERT, REVERSE, SHORT_BLOCK, ANY_BLOCK, NEAR_INSERT, ROTATE = range(7)
EXCHANGE, ADD_OR_DROP = range(2)
_MEAN_NEAR = 1.5
_FEW_KEYS, _MOST_HALVINGS = 128, 32


def places_of(orders: jax.Array) -> jax.Array:
    """The inverse of each row: where each item stands."""
    return jax.vmap(inverse)(orders.astype(jnp.int32))


def ranks_of(keys: jax.Array) -> jax.Array:
    """In each row, how many keys come before each. Ties keep their order."""
    return jax.vmap(lambda row: ranks(Fitness(row)))(keys)


def least_of(keys: jax.Array, counts: jax.Array) -> jax.Array:
    """`ranks_of(keys) < counts`. A CPU sorts slowly, and so bisects for a threshold in each row."""

    def by_ranks(_: Any = None) -> jax.Array:
        return ranks_of(keys) < counts[:, None]

    def halve(carry: Any) -> Any:
        step, low, high, _ = carry
        middle = (low + high) / 2
        excess = (keys < middle[:, None]).sum(1, jnp.int32) - counts
        low, high = jnp.where(excess <= 0, middle, low), jnp.where(excess >= 0, middle, high)
        return step + 1, low, high, (excess != 0).any()

    def by_bisection() -> jax.Array:
        start = jnp.int32(0), keys.min(1) - 1, keys.max(1) + 1, jnp.bool(True)
        _, low, _, tied = loop(lambda carry: carry[3] & (carry[0] < _MOST_HALVINGS), halve, start)
        return only_if(tied, by_ranks, keys < low[:, None])

    if keys.shape[1] <= _FEW_KEYS:
        return by_ranks()
    return lax.platform_dependent(cpu=by_bisection, default=by_ranks)


def move_in_order(key: jax.Array, orders: jax.Array, kinds: jax.Array) -> jax.Array:
    """Each row after one random move from place i to place j.

    Two items `SWAP`, or the stretch between them is `REVERSE`d. One item is `INSERT`ed anywhere,
    or `NEAR` its place. A `SHORT_BLOCK` of two or three items, or `ANY_BLOCK`, is inserted either
    way round. Or the whole row is `ROTATE`d.
    """
    (rows, size), kind = orders.shape, kinds[:, None]
    if size < 2:
        return orders
    u = unit(key, (4, rows, 1), jnp.float32)

    def scaled(share: jax.Array, count: Numeric) -> jax.Array:
        return (share * jnp.asarray(count, jnp.float32)).astype(jnp.int32)

    i, other = scaled(u[0], size), scaled(u[1], size - 1)
    step = jnp.minimum(1 + scaled(-jnp.log1p(-u[1]), _MEAN_NEAR), size // 2)
    near = i + jnp.where(u[2] < 0.5, step, -step)
    near = jnp.where((near < 0) | (near >= size), 2 * i - near, near)
    j = jnp.where(kind == NEAR_INSERT, near, other + (other >= i).astype(jnp.int32))

    # The stretches from `first` to `middle` and from there to `stop` change places.
    first, stop, forwards = jnp.minimum(i, j), jnp.maximum(i, j) + 1, i < j
    length = jnp.where(kind == SHORT_BLOCK, 2 + scaled(u[2], 2), 1)
    length = jnp.where(kind == ANY_BLOCK, 1 + scaled(u[2], stop - first - 1), length)
    length = jnp.minimum(length, stop - first - 1)
    middle, turned = jnp.where(forwards, first + length, stop - length), u[3] < 0.5
    place = jnp.arange(size, dtype=jnp.int32)[None]
    from_second = place - first < stop - middle
    source = jnp.where(from_second, place + middle - first, place + middle - stop)
    mirrored = (kind == REVERSE) | (turned & (from_second != forwards))
    source = jnp.where(mirrored, first + stop - 1 - place, source)
    source = jnp.where(
        kind == SWAP, jnp.where(place == i, j, jnp.where(place == j, i, place)), source
    )
    source = jnp.where((first <= place) & (place < stop), source, place)
    rotated = place + 1 + other
    source = jnp.where(kind == ROTATE, jnp.where(rotated < size, rotated, rotated - size), source)
    return jnp.take_along_axis(orders, source, axis=1, mode="promise_in_bounds")


def move_in_subset(
    key: jax.Array, masks: jax.Array, kinds: jax.Array, least: Numeric, most: Numeric
) -> jax.Array:
    """Each boolean row after an `EXCHANGE` of two items, or with one `ADD`ed `OR_DROP`ped."""
    rows, size = masks.shape
    bits = (jax.random.bits(key, (rows, size + 1), jnp.uint32) >> 1).astype(jnp.int32)
    # An item's number is in the low bits of its lot, so no two lots tie.
    lots = (bits[:, 1:] & -(1 << size.bit_length())) | jnp.arange(size, dtype=jnp.int32)[None]
    leaving, entering = (
        side & (lots == jnp.where(side, lots, -1).max(1, keepdims=True)) for side in (masks, ~masks)
    )
    count = masks.sum(1, jnp.int32)
    resizing = ((kinds == ADD_OR_DROP) | (count == 0) | (count == size)) & (least < most)
    adding = (count <= least) | ((count < most) & (bits[:, 0] < 2**30))
    exchanging = ~resizing & (count > 0) & (count < size)
    enters, leaves = exchanging | (resizing & adding), exchanging | (resizing & ~adding)
    return masks ^ (entering & enters[:, None]) ^ (leaving & leaves[:, None])
