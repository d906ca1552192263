"""Making moves on one tour until none helps, looking only around cities whose edges changed."""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from jaxde.arrays import take
from jaxde.operators.kernels import in_form, read, scalar_kernel, write
from jaxde.operators.loops import loop, repeat
from jaxde.operators.sorting import flagged_first
from jaxde.refine.tour_gains import find_move
from jaxde.refine.tour_moves import TOUCHED, Cycle, apply_move, touched_city

# An asymmetric matrix that was declared undirected could make moves cycle.
_MOST_MOVES_PER_CITY = 20


class _Stack(NamedTuple):
    cities: jax.Array
    holds: jax.Array
    length: jax.Array

    def push(self, city: jax.Array, wanted: jax.Array) -> "_Stack":
        held = read(self.holds, city)
        added = wanted & ~held
        cities, holds = write(self.cities, self.length, city), write(self.holds, city, held | added)
        return _Stack(cities, holds, self.length + added.astype(jnp.int32))


def shorten_tour(
    order: jax.Array,
    look: jax.Array,
    distances: Any,
    nearest: Any,
    directed: bool,
    form: str | None = None,
) -> tuple[jax.Array, jax.Array]:
    """The tour once no move helps around the cities flagged in `look`, and the moves made."""
    if len(order) <= 3:
        return order, jnp.int32(0)
    scalar, masked = (functools.partial(_descend, directed, masked) for masked in (False, True))
    return in_form(form, scalar_kernel(scalar), masked, order, look, distances, nearest)


def _descend(
    directed: bool, masked: bool, order: jax.Array, look: jax.Array, distances: Any, nearest: Any
) -> tuple[jax.Array, jax.Array]:
    def visit(carry: tuple[Cycle, _Stack, jax.Array]) -> tuple[Cycle, _Stack, jax.Array]:
        tour, stack, moves = carry
        city = read(stack.cities, stack.length - 1)
        stack = _Stack(stack.cities, write(stack.holds, city, False), stack.length - 1)
        origin = read(tour.place, city)
        move = find_move(tour, city, distances, nearest, directed, masked)

        def wake(number: Any, stack: _Stack) -> _Stack:
            return stack.push(touched_city(tour, origin, move, number), move.found)

        if masked:
            for number in range(TOUCHED):
                stack = wake(number, stack)
        else:
            stack = repeat(0, jnp.where(move.found, TOUCHED, 0), wake, stack)
        tour = apply_move(tour, origin, move, directed, masked)
        return tour, stack, moves + move.found.astype(jnp.int32)

    tour, _, moves = loop(
        lambda carry: (carry[1].length > 0) & (carry[2] < _MOST_MOVES_PER_CITY * len(order)),
        visit,
        (*(_enter_at_once if masked else _enter_in_turn)(order, look), jnp.int32(0)),
    )
    return tour.order, moves


def _enter_at_once(order: jax.Array, look: jax.Array) -> tuple[Cycle, _Stack]:
    """The cycle, and a stack of the flagged cities in its order, with one place to spare."""
    cities = jnp.pad(take(order, flagged_first(take(look, order))), (0, 1))
    return Cycle.of(order), _Stack(cities, look, look.sum(dtype=jnp.int32))


def _enter_in_turn(order: jax.Array, look: jax.Array) -> tuple[Cycle, _Stack]:
    def enter(at: jax.Array, carry: Any) -> Any:
        (place, cities, length), city = carry, read(order, at)
        added = read(look, city).astype(jnp.int32)
        return write(place, city, at), write(cities, length, city), length + added

    blank = jnp.zeros_like(order), jnp.zeros(len(order) + 1, jnp.int32), jnp.int32(0)
    place, cities, length = repeat(0, len(order), enter, blank)
    return Cycle(order, place), _Stack(cities, look, length)
