"""Short runs of two other methods take turns with `auto()`'s DE, and leave its population alone.

The first is an evolution strategy from the best design, which settles smooth problems. The second
changes one variable of the best design at a time, which settles separable ones. Both go before
DE. Later runs are evolution strategies from random places, in a share of the generations, and the
last refines the best design. A run ends once it has converged, stalled, or cannot catch up.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from jaxde.algorithms.base import Trials
from jaxde.algorithms.coordinates import change_one
from jaxde.algorithms.matrix_adaptation import Distribution, Samples, adapt, sample
from jaxde.algorithms.success_rate import SuccessRateDE
from jaxde.encodings.base import Genes
from jaxde.operators.bits import below, unit
from jaxde.operators.boundary import unfold
from jaxde.operators.loops import rarely
from jaxde.operators.selection import Fitness, best_fitness, best_index, better, discard
from jaxde.pytree import choose, default_float, repeated, take
from jaxde.search.parts.base import Generation, Part
from jaxde.search.search import Search
from jaxde.search.state import State

_FIRST_SCALE = 0.2
_HOPELESS = 0.3
_PERIOD = 8


class Run(NamedTuple):
    """`anchor` has the genes that the evolution strategy leaves alone."""

    number: jax.Array
    last: jax.Array
    distribution: Distribution
    anchor: Genes
    best: Fitness
    age: jax.Array
    idle: jax.Array
    ended: jax.Array

    @property
    def by_coordinates(self) -> jax.Array:
        return (self.number == 1) & ~self.last


class Runs(NamedTuple):
    """`leader` is the best design of all methods. With `active`, the trials are `run`'s."""

    leader: tuple[Genes, Fitness]
    run: Run
    samples: Samples
    active: jax.Array
    closing: jax.Array


class Portfolio(Part):
    name = "portfolio"

    def init(self, search: Search, state: State) -> State:
        number, box = _box(search)
        genes, fitness = take((state.genes, state.fitness), jnp.int32(0))
        zero, no, half = (
            jnp.int32(0),
            jnp.bool(False),
            jnp.zeros((-(-state.trial_rows // 2), box.size)),
        )
        run = Run(
            zero - 1, no, Distribution.around(genes[number], 0.0), genes, fitness, zero, zero, ~no
        )
        return self.with_own(state, Runs((genes, fitness), run, Samples(half, half), no, no))

    def before_selection(self, generation: Generation) -> Generation:
        search, state, trials = generation.search, generation.state, generation.trials
        own = self.own(state)
        leader = _best_of(own.leader, trials.genes, trials.fitness)
        run = rarely(own.active, lambda run: _told(search, own._replace(run=run), trials), own.run)
        # Trials may join the population if DE is not going to need it as it was.
        budget = jnp.asarray(search.budget, default_float())
        unopposed = (run.number == 0) & (_settings(search).head_start >= budget)
        apart = own.active & ~(run.last | unopposed)
        trials = Trials(trials.genes, discard(trials.fitness, ~apart), trials.counted & ~own.active)
        state = self.with_own(state, own._replace(leader=leader, run=run))
        return generation.replace(state=state, trials=trials, skipped=apart)

    def after_breeding(self, generation: Generation) -> State:
        search, state, keys = (
            generation.search,
            generation.state,
            jax.random.split(generation.keys[2], 3),
        )
        own, ready, algorithm = self.own(state), ~search.is_new(state), _settings(search)
        ready &= generation.settled  # Epsilon levels fall on a schedule, and DE needs all of it.
        closing = search.population(state).progress >= algorithm.searching
        begins_last = closing & ~own.closing
        run = rarely(
            ready & (own.run.ended | begins_last),
            lambda run: _next_run(keys[0], search, state, own.leader, run, begins_last),
            own.run,
        )
        head_start = (run.number == 0) & (
            (run.age * state.trial_rows).astype(default_float()) < algorithm.head_start
        )
        turns = jnp.where(state.restarts > 0, algorithm.late_turns, 1).astype(jnp.int32)
        its_turn = state.generations % _PERIOD < turns
        active = ready & (head_start | run.by_coordinates | (run.last & closing) | its_turn)

        def propose(_: Any) -> tuple[Genes, Samples]:
            number, box = _box(search)
            genes, samples = sample(keys[1], run.distribution, box, state.trial_rows)
            anchors = repeated(run.anchor, len(genes))
            trials = (*anchors[:number], genes, *anchors[number + 1 :])
            changed = change_one(keys[2], search.layout, own.leader[0], len(genes))
            return choose(run.by_coordinates, changed, trials), samples

        trials, samples = rarely(active, propose, (state.trials, own.samples))
        own = Runs(own.leader, run, samples, active, closing & (ready | own.closing))
        return self.with_own(state.replace(trials=trials), own)

    def inserted(self, state: State, genes: Genes, fitness: Fitness) -> State:
        own = self.own(state)
        return self.with_own(state, own._replace(leader=_best_of(own.leader, genes, fitness)))

    def restarted(self, state: State) -> State:
        return self.with_own(state, self.own(state)._replace(active=jnp.bool(False)))


def _told(search: Search, own: Runs, trials: Trials) -> Run:
    best = take(trials.fitness, best_index(trials.fitness))
    run, (_, box), count, dtype = own.run, _box(search), len(trials.counted), default_float()
    improved = better(best, choose(run.by_coordinates, own.leader[1], run.best))
    age, idle = run.age + 1, jnp.where(improved, 0, run.idle + 1)
    run = run._replace(best=choose(improved, best, run.best), age=age, idle=idle)

    spread = (trials.fitness.value.max() - best.value).astype(dtype)
    lag = (run.best.value - own.leader[1].value).astype(dtype)
    eps = float(jnp.finfo(dtype).eps)
    flat = spread <= max(1e-13, 2 * eps) * jnp.abs(best.value.astype(dtype))
    if best.violation is not None:
        flat &= best.violation == 0
        lag = jnp.where((run.best.violation == 0) & (own.leader[1].violation == 0), lag, 0)
    tiny = (run.distribution.scale * jnp.abs(own.samples.steps).max() < eps**0.75) & ~run.last
    hopeless = (spread < _HOPELESS * lag) & (age > 10)
    converged = flat | tiny | hopeless | (idle > 30 + 60 * box.size // count)
    # The longer single changes have paid, the longer they are tried.
    exhausted = (idle - 4 * (age - idle) > 60 * search.layout.size // count) | (
        age > search.budget // (5 * count)
    )
    return run._replace(
        distribution=adapt(run.distribution, box, own.samples, trials.fitness),
        ended=jnp.where(run.by_coordinates, exhausted, converged),
    )


def _next_run(
    key: jax.Array, search: Search, state: State, leader: Any, run: Run, last: jax.Array
) -> Run:
    (number, box), zero, count = _box(search), jnp.int32(0), run.number + 1
    drawing, picking = jax.random.split(key)
    draws = unit(drawing, (box.size + 2,), default_float())
    behind = better(leader[1], best_fitness(state.fitness))
    from_best = last | (count == 0)
    member = take(state.genes, below(picking, state.size, ()))
    span = box.high - box.low
    start = jnp.where(from_best, leader[0][number], box.low + (0.1 + 0.8 * draws[2:]) * span)
    scale = _FIRST_SCALE * jnp.where((count == 0) | (count % 4 == 2), 1, 0.4 * 0.05 ** draws[1])
    offsets = (state.genes[number][: state.trial_rows] - start[None]) / jnp.where(
        span > 0, span, 1
    )[None]
    spread = jnp.sqrt((offsets**2).mean()) + 1e-11
    scale = jnp.where(last, jnp.where(behind, 5e-4, spread), scale)
    return Run(
        number=count,
        last=last,
        distribution=Distribution.around(unfold(start, box.low, box.high), scale),
        anchor=choose(from_best, leader[0], member),
        best=discard(run.best, jnp.bool(False)),
        age=zero,
        idle=zero,
        ended=jnp.bool(False),
    )


def _best_of(leader: Any, genes: Genes, fitness: Fitness) -> tuple[Genes, Fitness]:
    best = take((genes, fitness), best_index(fitness))
    return choose(better(best[1], leader[1]), best, leader)


def _settings(search: Search) -> SuccessRateDE:
    assert isinstance(search.algorithm, SuccessRateDE)
    return search.algorithm


def _box(search: Search) -> tuple[int, Any]:
    number = search.layout.box
    assert number is not None
    return number, search.layout.blocks[number]
