"""2-opt and Or-opt over neighbour lists, on one tour.

Places are counted from a city `a`, in either direction if the tour is undirected. With `b` at
place 1 and a near city `c` of `a` at place i, each move trades the edge a-b for a-c:

    2-opt            a [b .. c] e         becomes  a [c .. b] e
    Or-opt           a [b .. p] c .. q f  becomes  a c .. q [b .. p] f
    reversed Or-opt  a [b .. p] c .. q f  becomes  a c .. q [p .. b] f

The stretch may have any length. A directed tour gets only the second move, which turns no edge
round, so its gain is exact for asymmetric distances.

The scalar form tries candidates and swaps cities one by one. The masked form, for accelerators,
does each at once and has no loop. They make the same move.
"""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax

from jaxde.arrays import choose, put_rows, take
from jaxde.operators.kernels import read, write
from jaxde.operators.loops import loop, repeat

TOUCHED = 6
_NEIGHBOURS = 8
_NONE, _TWO_OPT, _OR_OPT, _REVERSED_OR_OPT = range(4)


class Cycle(NamedTuple):
    """The city at each place, and the place of each city."""

    order: jax.Array
    place: jax.Array

    @classmethod
    def of(cls, order: jax.Array) -> "Cycle":
        places = jnp.arange(len(order), dtype=jnp.int32)
        return cls(order, put_rows(jnp.zeros_like(order), order, places))


class Move(NamedTuple):
    """The first stretch runs from place 1 to just before `middle`, the second on to `end`."""

    kind: jax.Array
    direction: jax.Array
    middle: jax.Array
    end: jax.Array

    @property
    def found(self) -> jax.Array:
        return self.kind != _NONE


def find_move(
    tour: Cycle, a: jax.Array, distances: Any, nearest: Any, directed: bool, masked: bool
) -> Move:
    """The first move that shortens the tour. Lists are left once the gain so far is used up."""
    size, listed = len(tour.order), min(_NEIGHBOURS, nearest.shape[1])
    origin = read(tour.place, a)

    def d(start: jax.Array, end: jax.Array) -> jax.Array:
        return read(distances, start, end)

    def saved(start: jax.Array, end: jax.Array) -> jax.Array:
        """The length of an edge that goes, understated so that rounding never passes for a gain."""
        if jnp.issubdtype(distances.dtype, jnp.integer):
            return d(start, end)
        return d(start, end) - 8 * jnp.finfo(distances.dtype).eps * jnp.abs(d(start, end))

    def scan(city: jax.Array, gain: jax.Array, attempt: Any, move: Move) -> Move:
        """`move` if it is one, or else the first that `attempt` finds for a city near `city`."""

        def near(k: jax.Array) -> jax.Array:
            return read(nearest, city, jnp.minimum(k, listed - 1))

        def promising(k: jax.Array) -> jax.Array:
            return (k < listed) & (d(city, near(k)) < gain)

        def tried(k: jax.Array) -> Move:
            return attempt(near(k), gain - d(city, near(k)))

        if not masked:
            return loop(
                lambda carry: promising(carry[0]) & ~carry[1].found,
                lambda carry: (carry[0] + 1, tried(carry[0])),
                (jnp.int32(0), move),
            )[1]
        ranks = jnp.arange(listed, dtype=jnp.int32)
        moves = jax.vmap(tried)(ranks)
        good = jax.vmap(promising)(ranks) & moves.found
        return choose(good.any() & ~move.found, take(moves, good.argmax()), move)

    def along(side: jax.Array, move: Move) -> Move:
        direction = 1 - 2 * side

        def at(place: Any) -> jax.Array:
            return read(tour.order, _wrap(origin + direction * place, size))

        def place_of(city: jax.Array) -> jax.Array:
            return _wrap(direction * (read(tour.place, city) - origin), size)

        def offer(kind: Any, gains: jax.Array, middle: jax.Array, end: jax.Array) -> Move:
            return Move(jnp.where(gains, kind, _NONE).astype(jnp.int32), direction, middle, end)

        b = at(1)

        def second_edge(c: jax.Array, gain: jax.Array) -> Move:
            i = place_of(c)
            p, e = at(i - 1), at(i + 1)

            def third_edge(near: jax.Array, gain: jax.Array) -> Move:
                j = place_of(near)
                j = jnp.where(j == 0, size, j)
                q, f = at(j - 1), at(j + 1)
                forward = (j > i) & (gain + saved(q, near) > d(q, b))
                if directed:
                    return offer(_OR_OPT, forward, i, j)
                backward = (j >= i) & (j < size) & (gain + saved(near, f) > d(b, f))
                kind = jnp.where(forward, _OR_OPT, _REVERSED_OR_OPT)
                return offer(kind, forward | backward, i, jnp.where(forward, j, j + 1))

            two_opt = (gain + saved(c, e) > d(b, e)) & (i < size - 1) & (not directed)
            return scan(p, gain + saved(p, c), third_edge, offer(_TWO_OPT, two_opt, i + 1, i + 1))

        return scan(a, saved(a, b), second_edge, move)

    none = Move(*jnp.zeros(4, jnp.int32))
    if not masked:
        return repeat(0, 1 if directed else 2, along, none)
    forwards = along(jnp.int32(0), none)
    return forwards if directed else along(jnp.int32(1), forwards)


def touched_city(tour: Cycle, origin: jax.Array, move: Move, number: Any) -> jax.Array:
    """One of the six ends of the edges that a move takes away."""
    edge = lax.select_n(jnp.int32(number // 2), jnp.int32(1), move.middle, move.end)
    return read(tour.order, _wrap(origin + move.direction * (edge - number % 2), len(tour.order)))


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
        counted = _wrap(move.direction * (places - origin), size)
        counted = jnp.where(counted == 0, size, counted)
        image = _wrap(origin + move.direction * (first + stop - 1 - counted), size)
        return jnp.where((k >= skipped) & (first <= counted) & (counted < stop), image, places)

    def reverse(k: jax.Array, tour: Cycle) -> Cycle:
        first, stop = stretch(k)

        def places(offset: Any) -> tuple[jax.Array, ...]:
            ends = (first + offset, stop - 1 - offset)
            return tuple(_wrap(origin + move.direction * end, size) for end in ends)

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
    return Cycle(take(tour.order, sources), functools.reduce(mirrored, (0, 1, 2), tour.place))


def _wrap(place: jax.Array, size: int) -> jax.Array:
    return jnp.where(place < 0, place + size, jnp.where(place >= size, place - size, place))
