"""2-opt and Or-opt over neighbour lists, on one tour.

Places are counted from a city `a`, in either direction if the tour is undirected. With `b` at
place 1 and a near city `c` of `a` at place i, each move trades the edge a-b for a-c:

    2-opt            a [b .. c] e         becomes  a [c .. b] e
    Or-opt           a [b .. p] c .. q f  becomes  a c .. q [b .. p] f
    reversed Or-opt  a [b .. p] c .. q f  becomes  a c .. q [p .. b] f

The stretch may have any length. A directed tour gets only the second move, which turns no edge
round, so its gain is exact for asymmetric distances.
"""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax

from jaxde.operators.kernels import read, scalar_kernel, write
from jaxde.operators.loops import loop, repeat

_NEIGHBOURS = 8
# An asymmetric matrix that was declared undirected could make moves cycle.
_MOST_MOVES_PER_CITY = 20
_NONE, _TWO_OPT, _OR_OPT, _REVERSED_OR_OPT = range(4)


class _Tour(NamedTuple):
    order: jax.Array
    place: jax.Array


class _Move(NamedTuple):
    """The first stretch runs from place 1 to just before `middle`, the second on to `end`."""

    kind: jax.Array
    direction: jax.Array
    middle: jax.Array
    end: jax.Array


class _Queue(NamedTuple):
    cities: jax.Array
    holds: jax.Array
    length: jax.Array

    def push(self, city: jax.Array, wanted: Any = True) -> "_Queue":
        held = read(self.holds, city)
        added = wanted & ~held
        cities = write(self.cities, self.length, city)
        return _Queue(
            cities, write(self.holds, city, held | added), self.length + added.astype(jnp.int32)
        )


def shorten_tour(
    order: jax.Array, look: jax.Array, distances: Any, nearest: Any, directed: bool
) -> tuple[jax.Array, jax.Array]:
    """The tour once no move helps around the cities flagged in `look`, and the moves made."""
    if len(order) <= 3:
        return order, jnp.int32(0)
    search = functools.partial(_search, directed=directed)
    return lax.platform_dependent(
        order, look, distances, nearest, cpu=scalar_kernel(search), default=search
    )


def _search(
    order: jax.Array, look: jax.Array, distances: jax.Array, nearest: jax.Array, directed: bool
) -> tuple[jax.Array, jax.Array]:
    size = len(order)

    def enter(at: jax.Array, carry: tuple[jax.Array, _Queue]) -> tuple[jax.Array, _Queue]:
        place, queue = carry
        city = read(order, at)
        added = read(look, city).astype(jnp.int32)
        queue = queue._replace(
            cities=write(queue.cities, queue.length, city), length=queue.length + added
        )
        return write(place, city, at), queue

    def visit(carry: tuple[_Tour, _Queue, jax.Array]) -> tuple[_Tour, _Queue, jax.Array]:
        tour, queue, moves = carry
        a = read(queue.cities, queue.length - 1)
        queue = _Queue(queue.cities, write(queue.holds, a, False), queue.length - 1)
        move = _find_move(tour, a, distances, nearest, directed)
        found = move.kind != _NONE
        origin = read(tour.place, a)

        def wake(k: jax.Array, queue: _Queue) -> _Queue:
            edge = lax.select_n(k // 2, jnp.int32(1), move.middle, move.end)
            return queue.push(
                read(tour.order, _wrap(origin + move.direction * (edge - k % 2), size))
            )

        queue = repeat(0, jnp.where(found, 6, 0), wake, queue)
        return _apply(tour, origin, move, directed), queue, moves + found.astype(jnp.int32)

    empty = _Queue(jnp.zeros(size + 1, jnp.int32), look, jnp.int32(0))
    place, queue = repeat(0, size, enter, (jnp.zeros_like(order), empty))
    tour, _, moves = loop(
        lambda carry: (carry[1].length > 0) & (carry[2] < _MOST_MOVES_PER_CITY * size),
        visit,
        (_Tour(order, place), queue, jnp.int32(0)),
    )
    return tour.order, moves


def _find_move(
    tour: _Tour, a: jax.Array, distances: jax.Array, nearest: jax.Array, directed: bool
) -> _Move:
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

    def scan(city: jax.Array, gain: jax.Array, attempt: Any, move: _Move) -> _Move:
        def promising(carry: tuple[jax.Array, _Move]) -> jax.Array:
            k, move = carry
            near = read(nearest, city, jnp.minimum(k, listed - 1))
            return (k < listed) & (move.kind == _NONE) & (d(city, near) < gain)

        def step(carry: tuple[jax.Array, _Move]) -> tuple[jax.Array, _Move]:
            near = read(nearest, city, carry[0])
            return carry[0] + 1, attempt(near, gain - d(city, near))

        return loop(promising, step, (jnp.int32(0), move))[1]

    def along(side: jax.Array, move: _Move) -> _Move:
        direction = 1 - 2 * side

        def at(place: Any) -> jax.Array:
            return read(tour.order, _wrap(origin + direction * place, size))

        def place_of(city: jax.Array) -> jax.Array:
            return _wrap(direction * (read(tour.place, city) - origin), size)

        def offer(kind: Any, gains: jax.Array, middle: jax.Array, end: jax.Array) -> _Move:
            return _Move(jnp.where(gains, kind, _NONE).astype(jnp.int32), direction, middle, end)

        b = at(1)

        def second_edge(c: jax.Array, gain: jax.Array) -> _Move:
            i = place_of(c)
            p, e = at(i - 1), at(i + 1)

            def third_edge(near: jax.Array, gain: jax.Array) -> _Move:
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

    return repeat(0, 1 if directed else 2, along, _Move(*jnp.zeros(4, jnp.int32)))


def _apply(tour: _Tour, origin: jax.Array, move: _Move, directed: bool) -> _Tour:
    """Each move is up to three reversals: of the first stretch, the second, and both together."""
    size = len(tour.order)

    def reverse(k: jax.Array, tour: _Tour) -> _Tour:
        first, stop = jnp.where(k == 1, move.middle, 1), jnp.where(k == 0, move.middle, move.end)
        if not directed:  # Reversing all the rest gives the same cycle, and may be less work.
            rest = (k == 2) & (2 * (stop - first) > size)
            first, stop = jnp.where(rest, stop, first), jnp.where(rest, size + 1, stop)

        def places(offset: Any) -> tuple[jax.Array, ...]:
            ends = (first + offset, stop - 1 - offset)
            return tuple(_wrap(origin + move.direction * end, size) for end in ends)

        # Each pair is read a step ahead. Read beside the writes, XLA would copy the whole tour.
        def swap(offset: jax.Array, carry: Any) -> Any:
            (left, right), (tour, x, y) = places(offset), carry
            order = write(write(tour.order, left, y), right, x)
            tour = _Tour(order, write(write(tour.place, y, left), x, right))
            return tour, *(read(order, at) for at in places(offset + 1))

        pair = (read(tour.order, at) for at in places(0))
        carry: Any = tour, *pair
        return repeat(0, (stop - first) >> 1, swap, carry)[0]

    first_reversal = lax.select_n(move.kind, *map(jnp.int32, (3, 2, 0, 1)))
    return repeat(first_reversal, 3, reverse, tour)


def _wrap(place: jax.Array, size: int) -> jax.Array:
    return jnp.where(place < 0, place + size, jnp.where(place >= size, place - size, place))
