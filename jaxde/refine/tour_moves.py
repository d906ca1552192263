"""2-opt and Or-opt moves on one tour.

Places are counted from a city `a`, in either direction if the tour is undirected. With `b` at
place 1 and a near city `c` of `a` at place i, each move trades the edge a-b for a-c:

    2-opt            a [b .. c] e         becomes  a [c .. b] e
    Or-opt           a [b .. p] c .. q f  becomes  a c .. q [b .. p] f
    reversed Or-opt  a [b .. p] c .. q f  becomes  a c .. q [p .. b] f

The stretch may have any length. A directed tour gets only the second move, which turns no edge
round, so its gain is exact for asymmetric distances.

The scalar form swaps cities one by one. The masked form, for accelerators, has no loop.
"""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax

from jaxde.operators.kernels import read, write
from jaxde.operators.lookups import inverse, lookup
from jaxde.operators.loops import repeat

TOUCHED = 6
NONE, TWO_OPT, OR_OPT, REVERSED_OR_OPT = range(4)


class Cycle(NamedTuple):
    """The city at each place, and the place of each city."""

    order: jax.Array
    place: jax.Array

    @classmethod
    def of(cls, order: jax.Array) -> "Cycle":
        return cls(order, inverse(order))


class Move(NamedTuple):
    """The first stretch runs from place 1 to just before `middle`, the second on to `end`."""

    kind: jax.Array
    direction: jax.Array
    middle: jax.Array
    end: jax.Array

    @property
    def found(self) -> jax.Array:
        return self.kind != NONE


def touched_city(tour: Cycle, origin: jax.Array, move: Move, number: Any) -> jax.Array:
    """One of the six ends of the edges that a move takes away."""
    edge = lax.select_n(jnp.int32(number // 2), jnp.int32(1), move.middle, move.end)
    return read(tour.order, wrapped(origin + move.direction * (edge - number % 2), len(tour.order)))


def apply_move(tour: Cycle, origin: jax.Array, move: Move, directed: bool, masked: bool) -> Cycle:
    """Each move is up to three reversals: of the first stretch, the second, and both together."""
    size = len(tour.order)
    skipped = lax.select_n(move.kind, *map(jnp.int32, (3, 2, 0, 1)))

    def stretch(k: Any) -> tuple[jax.Array, jax.Array]:
        first, stop = jnp.where(k == 1, move.middle, 1), jnp.where(k == 0, move.middle, move.end)
        if directed:
            return first, stop
        # Reversing all the rest gives the same cycle, and may be less work.
        rest = (k == 2) & (2 * (stop - first) > size)
        return jnp.where(rest, stop, first), jnp.where(rest, size + 1, stop)

    def mirrored(places: jax.Array, k: int) -> jax.Array:
        first, stop = stretch(k)
        counted = wrapped(move.direction * (places - origin), size)
        counted = jnp.where(counted == 0, size, counted)
        image = wrapped(origin + move.direction * (first + stop - 1 - counted), size)
        return jnp.where((k >= skipped) & (first <= counted) & (counted < stop), image, places)

    def reverse(k: jax.Array, tour: Cycle) -> Cycle:
        first, stop = stretch(k)

        def places(offset: Any) -> tuple[jax.Array, ...]:
            ends = (first + offset, stop - 1 - offset)
            return tuple(wrapped(origin + move.direction * end, size) for end in ends)

        # Each pair is read a step ahead. Read beside the writes, XLA would copy the whole tour.
        def swap(offset: jax.Array, carry: Any) -> Any:
            (left, right), (tour, x, y) = places(offset), carry
            order = write(write(tour.order, left, y), right, x)
            tour = Cycle(order, write(write(tour.place, y, left), x, right))
            return tour, *(read(order, at) for at in places(offset + 1))

        pair = (read(tour.order, at) for at in places(0))
        carry: Any = tour, *pair
        return repeat(0, (stop - first) >> 1, swap, carry)[0]

    if not masked:
        return repeat(skipped, 3, reverse, tour)
    sources = functools.reduce(mirrored, (2, 1, 0), jnp.arange(size, dtype=jnp.int32))
    place = functools.reduce(mirrored, (0, 1, 2), tour.place.astype(jnp.int32))
    return Cycle(*(own.astype(tour.order.dtype) for own in (lookup(tour.order, sources), place)))


def wrapped(place: jax.Array, size: int) -> jax.Array:
    return jnp.where(place < 0, place + size, jnp.where(place >= size, place - size, place))
