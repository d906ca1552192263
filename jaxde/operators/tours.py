"""S-DE's crossover for tours: walk from city to city along the edges that the parents offer.

Each step takes the best-scoring offered edge to an unvisited city or, if there is none, the
best-scoring edge to any unvisited city. A score is a distance or a random number, and ties go to
the lower city. The masked form is the definition; the scalar form builds the same tour.
"""

import functools
import itertools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxde.arrays import Numeric, array_module, choose, is_traced, take
from jaxde.operators.bits import below, mix
from jaxde.operators.kernels import in_form, read, scalar_kernel, stored, write
from jaxde.operators.lookups import inverse, lookup
from jaxde.operators.loops import loop, only_if, repeat
from jaxde.operators.selection import Fitness, best_index, worst_value
from jaxde.operators.sets import EMPTY, Sets

MOST_RANKED_CITIES = 1024
# The masked walk notes its visits once in so many steps, and between compares with the last few.
_UNROLLED = 10


class _Walk(NamedTuple):
    start: jax.Array
    target: Sets
    mutant: Sets
    from_mutant: jax.Array
    seed: jax.Array | None
    distances: jax.Array | None
    nearest: jax.Array | None
    ranks: jax.Array | None


def tour_edges(order: jax.Array, directed: bool = False) -> Sets:
    """The set at each city of one tour: its successor and, unless directed, its predecessor."""
    order = jnp.asarray(order)
    place, last = inverse(order), len(order) - 1
    beside = jnp.where(place == last, 0, place + 1), jnp.where(place == 0, last, place - 1)
    return tuple(lookup(order, at).astype(order.dtype) for at in beside[: 1 if directed else 2])


def nearest_cities(distances: Numeric, count: int) -> Any:
    """For each city, up to `count` of the others from the nearest on."""
    size = len(distances)
    count = max(1, min(count, size - 1))
    if is_traced(distances):
        others = jnp.where(jnp.eye(size, dtype=bool), worst_value(distances.dtype), distances)
        return jnp.argsort(others, axis=1)[:, :count].astype(jnp.int32)
    nearest = np.zeros((size, count), np.int32)
    # Row by row, because sorting a whole matrix of 10,000 cities would take gigabytes.
    for city, row in enumerate(np.asarray(distances) if size > 1 else ()):
        close = np.flatnonzero(row <= np.partition(row, count)[count])
        close = close[close != city]
        nearest[city] = close[np.argsort(row[close], kind="stable")[:count]]
    return nearest


def edge_ranks(distances: Numeric) -> Any:
    """Each edge's rank among those from its first city, with its second city in the low bits."""
    xp, cities = array_module(distances), np.arange(len(distances), dtype=np.int32)
    ranks = xp.argsort(xp.argsort(distances, axis=1, stable=True), axis=1).astype(np.int32)
    return ranks * MOST_RANKED_CITIES + cities[None]


def build_tour(
    key: jax.Array,
    target: Sets,
    mutant: Sets,
    from_mutant: jax.Array,
    distances: Numeric = None,
    nearest: Numeric = None,
    form: str | None = None,
) -> jax.Array:
    """One trial tour, as the order of its cities from a random one on.

    Args:
        key: Draws the first city and the random scores.
        target: The edges at each city, as from `tour_edges`.
        mutant: Likewise, though they need not form a tour.
        from_mutant: For each step of the walk, whether the mutant offers the edges.
        distances: The scores for shortest-edge selection; None selects at random.
        nearest: From `nearest_cities`. It only speeds up the scalar form.
        form: "masked" or "scalar"; by default scalar on the CPU and masked elsewhere.
    """
    return walk_tour(key, target, mutant, from_mutant, distances, nearest, None, form)[0]


def walk_tour(
    key: jax.Array,
    target: Sets,
    mutant: Sets,
    from_mutant: jax.Array,
    distances: Numeric,
    nearest: Numeric,
    ranks: Numeric,
    form: str | None,
    short: tuple[int, jax.Array] | None = None,
) -> tuple[jax.Array, Sets]:
    """`build_tour`, and the tour's undirected edges, which a scalar walk notes at little cost.

    `ranks`, from `edge_ranks`, only speed up the masked form. `short` is a number of cities and the
    target's order: the bounded form walks through no more, and the others keep that order.
    """
    first, scoring = jax.random.split(key)
    start = below(first, len(from_mutant), ())
    if distances is None:
        seed, nearest, ranks = jax.random.bits(scoring, (), jnp.uint32), None, None
    else:
        seed = None
    walk = _Walk(start, target, mutant, from_mutant, seed, distances, nearest, ranks)
    walk = jax.tree.map(jnp.asarray, walk)

    def masked(walk: _Walk) -> tuple[jax.Array, Sets]:
        if short is None or form == "masked" or short[0] >= len(from_mutant):
            order = _walk_masked(walk, len(from_mutant))
        else:
            order = _completed(_walk_masked(walk, short[0]), short[1], len(target) == 1)
        return order, tour_edges(order)

    if len(from_mutant) <= 3:  # XLA would fold so short a scalar loop away.
        return masked(walk)
    return in_form(form, lambda walk: _walk_scalar(walk._replace(ranks=None)), masked, walk)


def _score(walk: _Walk, step: jax.Array, cities: jax.Array, length: Any) -> jax.Array:
    """The scores of edges to `cities`, all below the worst value, which marks a closed edge."""
    if walk.seed is not None:
        noise = mix(mix(walk.seed + step.astype(jnp.uint32)) ^ cities.astype(jnp.uint32))
        return (noise >> np.uint32(2)).astype(jnp.int32)
    whole = jnp.issubdtype(length.dtype, jnp.integer)
    largest = jnp.iinfo(length.dtype).max - 1 if whole else jnp.finfo(length.dtype).max
    return jnp.where(length < largest, length, largest)


def _best_open(walk: _Walk, step: jax.Array, city: jax.Array, is_open: jax.Array) -> jax.Array:
    cities = jnp.arange(len(is_open), dtype=jnp.int32)
    row = (
        None if walk.distances is None else lax.dynamic_index_in_dim(walk.distances, city, 0, False)
    )
    scores = _score(walk, step, cities, row)
    return best_index(Fitness(jnp.where(is_open, scores, worst_value(scores.dtype))))


def _offered(walk: _Walk, step: jax.Array, city: jax.Array) -> list[jax.Array]:
    learns = read(walk.from_mutant, step - 1)
    own = [read(slot, city) for slot in walk.target]
    new = [read(slot, city) for slot in walk.mutant]
    slots = max(len(own), len(new))
    own, new = (side + [jnp.int32(EMPTY)] * (slots - len(side)) for side in (own, new))
    return [jnp.where(learns, *pair).astype(jnp.int32) for pair in zip(new, own, strict=True)]


def _walk_masked(walk: _Walk, count: int) -> jax.Array:
    """The first `count` cities."""
    size = len(walk.from_mutant)
    cities = jnp.arange(size, dtype="int16" if size < 2**15 else "int32")
    unrolled = min(_UNROLLED, count)

    slots = itertools.zip_longest(
        walk.target, walk.mutant, fillvalue=jnp.full(size, EMPTY, jnp.int32)
    )
    offers = stored([jnp.concatenate(pair).astype(cities.dtype) for pair in slots])

    def among(some: list[jax.Array]) -> jax.Array:
        return functools.reduce(
            jnp.logical_or, (cities == city.astype(cities.dtype) for city in some)
        )

    def advance(block: jax.Array, carry: Any) -> Any:
        city, visited, order = carry
        path = [city]
        for offset in range(1, unrolled + 1):
            step = jnp.minimum(block * unrolled + offset, size - 1)
            side = lookup(walk.from_mutant, step - 1).astype(jnp.int32)
            offered = among([lookup(slot, path[-1] + size * side) for slot in offers])
            path.append(_next_city(walk, step, path[-1], offered, visited | among(path)))
        order = lax.dynamic_update_index_in_dim(order, jnp.stack(path[:-1]), block, 0)
        return path[-1], visited | among(path[:-1]), order

    blocks = -(-count // unrolled)
    first = walk.start, jnp.zeros(size, bool), jnp.zeros((blocks, unrolled), jnp.int32)
    return repeat(0, blocks, advance, first)[2].ravel()[:count]


def _completed(path: jax.Array, order: jax.Array, directed: bool) -> jax.Array:
    """The path, and then the other cities in that `order`, from the path's end on."""
    size = len(order)
    places = jnp.arange(size, dtype=jnp.int32)
    steps = jnp.where(order[:, None] == path[None], places[None, : len(path)], size).min(1)
    ahead = places - jnp.where(order == path[-1], places, 0).sum(dtype=jnp.int32)
    ahead = jnp.where(ahead < 0, ahead + size, ahead)
    if not directed:
        ahead = jnp.where(((ahead == 1) & (steps < size)).any(), size - ahead, ahead)
    return lax.sort((jnp.where(steps < size, steps, size + ahead), order), num_keys=1)[1]


def _next_city(
    walk: _Walk, step: jax.Array, city: jax.Array, offered: jax.Array, visited: jax.Array
) -> jax.Array:
    """In one reduction: an offered city before any other, and a visited one after all."""
    group = jnp.where(visited, np.int16(2), (~offered).astype(jnp.int16))
    if walk.ranks is not None:
        ranks = take(walk.ranks, city) + group.astype(jnp.int32) * MOST_RANKED_CITIES**2
        return ranks.min() & (MOST_RANKED_CITIES - 1)

    def lesser(one: Any, other: Any) -> Any:
        ahead = jnp.where(one[1] == other[1], one[2] < other[2], one[1] < other[1])
        return choose(jnp.where(one[0] == other[0], ahead, one[0] < other[0]), one, other)

    cities = jnp.arange(len(visited), dtype=jnp.int32)
    scores = _score(walk, step, cities, take(walk.distances, city))
    last = jnp.int16(3), worst_value(scores.dtype), jnp.int32(0)
    return lax.reduce((group, scores, cities), last, lesser, (0,))[2]


@scalar_kernel
def _walk_scalar(walk: _Walk) -> tuple[jax.Array, Sets]:
    size = len(walk.from_mutant)

    def compare(
        step: jax.Array, city: jax.Array, offers: list[Any], is_open: list[Any]
    ) -> jax.Array:
        chosen, least = jnp.int32(EMPTY), None
        for other, wins in zip(offers, is_open, strict=True):
            length = None if walk.distances is None else read(walk.distances, city, other)
            score = _score(walk, step, other, length)
            if least is not None:
                wins &= (chosen == EMPTY) | (score < least) | ((score == least) & (other < chosen))
            chosen = jnp.where(wins, other, chosen)
            least = score if least is None else jnp.where(wins, score, least)
        return chosen

    def jump(step: jax.Array, city: jax.Array, unvisited: jax.Array) -> jax.Array:
        if (nearest := walk.nearest) is None:
            return _best_open(walk, step, city, unvisited)
        place = loop(
            lambda k: (k < nearest.shape[1] - 1) & ~read(unvisited, read(nearest, city, k)),
            lambda k: k + 1,
            jnp.int32(0),
        )
        listed = read(nearest, city, place)
        return only_if(
            ~read(unvisited, listed), lambda _: _best_open(walk, step, city, unvisited), listed
        )

    def choices(step: jax.Array, city: jax.Array, unvisited: jax.Array) -> tuple[Any, Any]:
        offers = _offered(walk, step, city)
        return offers, [(other != EMPTY) & read(unvisited, other) for other in offers]

    def advance(step: jax.Array, carry: Any) -> Any:
        city, order, (successor, predecessor), unvisited = carry
        unvisited = write(unvisited, city, False)

        def decide(total: jax.Array) -> jax.Array:
            chosen = compare(step, city, *choices(step, city, unvisited))
            return only_if(total < 0, lambda _: jump(step, city, unvisited), chosen)

        # Nearly always just one offered edge is open, and no score need be looked up. The total
        # is then that city; it is below 0 if none is open, and beyond all cities if several are.
        pairs = zip(*choices(step, city, unvisited), strict=True)
        total = sum(jnp.where(is_open, other + size, 0) for other, is_open in pairs) - size
        chosen = only_if((total < 0) | (total >= size), decide, jnp.int32(total))
        edges = write(successor, city, chosen), write(predecessor, chosen, city)
        return chosen, write(order, step, chosen), edges, unvisited

    start = jnp.full(size, walk.start)  # So the last city's successor is already in place.
    first = walk.start, start, (start, start), jnp.ones(size, bool)
    last, order, (successor, predecessor), _ = repeat(1, size, advance, first)
    return order, (successor, write(predecessor, walk.start, last))
