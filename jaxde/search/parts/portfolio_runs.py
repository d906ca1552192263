"""Where each run of the portfolio begins, and when it ends."""

from typing import NamedTuple

import jax
import jax.numpy as jnp

from jaxde.algorithms.matrix_adaptation import Distribution, Samples, adapt, product
from jaxde.algorithms.success_rate import SuccessRateDE
from jaxde.arrays import choose, default_float, take
from jaxde.encodings.base import Genes
from jaxde.operators.bits import unit
from jaxde.operators.boundary import unfold
from jaxde.operators.selection import Fitness, best_fitness, best_index, better, discard
from jaxde.search.search import Search
from jaxde.search.state import State, first

_FIRST_SCALE = 0.2
# The best of a few random designs says little and lies far out, so the first run starts further in.
_INWARDS = 0.7
# Before DE has restarted, and after.
_CENTROID_SHARES = 0.6, 0.2
_HOPELESS = 0.5
_TRIES_PER_COORDINATE = 60


class Run(NamedTuple):
    """`anchor` has the genes that the evolution strategy leaves alone."""

    number: jax.Array
    by_coordinates: jax.Array
    last: jax.Array
    distribution: Distribution
    anchor: Genes
    best: Fitness
    age: jax.Array
    idle: jax.Array
    ended: jax.Array


def next_run(
    key: jax.Array,
    search: Search,
    state: State,
    leader: tuple[Genes, Fitness],
    run: Run,
    last: jax.Array,
) -> Run:
    layout, box, zero, number = search.layout, search.layout.box, jnp.int32(0), run.number + 1
    draws, span = unit(key, (box.size + 3,), default_float()), box.high - box.low
    best, members = layout.points(leader[0]), layout.points(state.genes)
    if search.x0 is None:
        best += jnp.where((number == 0) & ~last, _INWARDS * (box.low + span / 2 - best), 0)
    # Members that lie scattered over the pits of a wide funnel surround the deepest.
    alive = first(search.population(state).size, state.rows).astype(members.dtype)
    centroid = product(alive / alive.sum(), members)
    from_best = last | (number == 0)
    central = ~from_best & (draws[0] < jnp.where(state.restarts == 0, *_CENTROID_SHARES))
    start = jnp.where(central, centroid, box.low + (0.1 + 0.8 * draws[3:]) * span)
    start = jnp.where(from_best, best, start)

    spread = box.distance(members[: state.trial_rows], start)
    scale = _FIRST_SCALE * jnp.where((number == 0) | (number % 4 == 2), 1, 0.4 * 0.05 ** draws[1])
    scale = jnp.where(central, spread / 10, scale)
    scale = jnp.where(
        last, jnp.where(better(leader[1], best_fitness(state.fitness)), 5e-4, spread), scale
    )
    member = (draws[2] * alive.sum()).astype(jnp.int32)
    return Run(
        number=number,
        by_coordinates=jnp.where(last, run.last & ~run.by_coordinates, number == 1),
        last=last,
        distribution=Distribution.around(unfold(start, box.low, box.high), scale),
        anchor=choose(from_best, leader[0], take(state.genes, member)),
        best=discard(run.best, jnp.bool(False)),
        age=zero,
        idle=zero,
        ended=jnp.bool(False),
    )


def told(search: Search, run: Run, samples: Samples, fitness: Fitness, leader: Fitness) -> Run:
    """A run ends once it has converged, has stalled, or cannot catch up with the `leader`."""
    best = take(fitness, best_index(fitness))
    box, count, dtype = search.layout.box, len(fitness.value), default_float()
    improved = better(best, choose(run.by_coordinates, leader, run.best))
    age, idle = run.age + 1, jnp.where(improved, 0, run.idle + 1)
    run = run._replace(best=choose(improved, best, run.best), age=age, idle=idle)

    spread = (fitness.value.max() - best.value).astype(dtype)
    lag = (run.best.value - leader.value).astype(dtype)
    eps = float(jnp.finfo(dtype).eps)
    flat = spread <= max(1e-13, 2 * eps) * jnp.abs(best.value.astype(dtype))
    if best.violation is not None:
        flat &= best.violation == 0
        lag = jnp.where((run.best.violation == 0) & (leader.violation == 0), lag, 0)
    tiny = (run.distribution.scale * jnp.abs(samples.steps).max() < eps**0.75) & ~run.last
    hopeless = (spread < _HOPELESS * lag) & (age > 10)
    converged = flat | tiny | hopeless | (idle > 30 + 60 * box.size // count)
    # The longer single changes have paid, the longer they are tried.
    exhausted = idle - 4 * (age - idle) > _TRIES_PER_COORDINATE * search.layout.size // count
    exhausted |= age > search.budget // (5 * count)
    return run._replace(
        distribution=adapt(run.distribution, box, samples, fitness),
        ended=jnp.where(run.by_coordinates, exhausted, converged),
    )


def settings(search: Search) -> SuccessRateDE:
    assert isinstance(search.algorithm, SuccessRateDE)
    return search.algorithm
