"""Annealing takes turns with `auto()`'s DE, on orders, tours and subsets.

Its trials join the population where they beat a member, and it goes on from any new best that DE
finds. It has most of the turns, but none if the objective follows a tour's distances: there local
search is far ahead. Each cycle but the first begins at a random design, and the run ends with a
greedy search from the best.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from jaxde.algorithms.annealed import AnnealedDE
from jaxde.algorithms.annealing import Chain, Point, neighbours, step
from jaxde.algorithms.coordinates import changeable
from jaxde.arrays import choose, default_float, take
from jaxde.encodings.base import Genes
from jaxde.operators.loops import rarely
from jaxde.operators.selection import Fitness, best_index, better, worst_value
from jaxde.search.parts.base import Generation, Part
from jaxde.search.parts.local_search import LocalSearch
from jaxde.search.search import Search
from jaxde.search.state import State

_DE_PERIOD = 32
# DE has every other turn for this many generations after it has found a new best.
_DE_CREDIT = 40


class Annealer(NamedTuple):
    """With `active`, the trials are the chain's. `credit` counts down DE's extra turns."""

    chain: Chain
    leader: Point
    cycle: jax.Array
    credit: jax.Array
    active: jax.Array


class Annealing(Part):
    name = "annealing"

    def init(self, search: Search, state: State) -> State:
        nowhere = _best(state.genes, state.fitness)._replace(violation=worst_value(default_float()))
        chain = Chain.at(nowhere, search.layout, state.trial_rows)
        credit = jnp.int32(_DE_CREDIT if search.layout.tours_with_distances else 0)
        return self.with_own(state, Annealer(chain, nowhere, jnp.int32(0), credit, jnp.bool(False)))

    def before_selection(self, generation: Generation) -> Generation:
        search, state, trials = generation.search, generation.state, generation.trials
        own, (_, phase, pace) = self.own(state), _clock(search, state)
        points = _points(trials.genes, trials.fitness)
        key = jax.random.fold_in(generation.keys[0], 1)
        chain = rarely(
            own.active, lambda c: step(key, search.layout, c, points, phase, pace), own.chain
        )
        best = _best(trials.genes, trials.fitness)
        leads = _beats(best, own.leader)
        chain = chain._replace(current=choose(leads & ~own.active, best, chain.current))
        credited = leads & ~own.active & ~generation.new
        credit = jnp.where(credited, _DE_CREDIT, jnp.maximum(own.credit - 1, 0))
        own = own._replace(chain=chain, leader=choose(leads, best, own.leader), credit=credit)
        trials = trials._replace(counted=trials.counted & ~own.active)
        return generation.replace(
            state=self.with_own(state, own), trials=trials, skipped=own.active
        )

    def after_breeding(self, generation: Generation) -> State:
        search, state = generation.search, generation.state
        own, (cycle, phase, _) = self.own(state), _clock(search, state)
        closing = phase >= 1
        often = (own.credit > 0) | (closing & (search.layout.has_box or changeable(search.layout)))
        its_turn = state.generations % jnp.where(often, 2, _DE_PERIOD).astype(jnp.int32) > 0
        active = its_turn & ~search.is_new(state) & _is_wanted(search, state)
        drawing, moving = jax.random.split(jax.random.fold_in(generation.keys[3], 1))

        def anew(chain: Chain) -> Chain:
            genes = take(search.sample(drawing, 1), jnp.int32(0))
            # It has no value, so the best of its neighbours is next.
            return chain._replace(
                current=chain.current._replace(genes=genes, violation=worst_value(default_float()))
            )

        def propose(carry: Any) -> tuple[Genes, Chain]:
            chain = rarely(cycle > own.cycle, anew, carry[1])
            behind = closing & _beats(own.leader, chain.current)
            chain = chain._replace(current=choose(behind, own.leader, chain.current))
            return neighbours(moving, search.layout, chain)

        trials, chain = rarely(active, propose, (state.trials, own.chain))
        own = own._replace(chain=chain, cycle=jnp.where(active, cycle, own.cycle), active=active)
        if LocalSearch.name in state.parts:
            state = LocalSearch().without_trials(state, active)
        return self.with_own(state.replace(trials=trials), own)

    def inserted(self, state: State, genes: Genes, fitness: Fitness) -> State:
        own, best = self.own(state), _best(genes, fitness)
        return self.with_own(
            state, own._replace(leader=choose(_beats(best, own.leader), best, own.leader))
        )

    def restarted(self, state: State) -> State:
        return self.with_own(state, self.own(state)._replace(active=jnp.bool(False)))


def _clock(search: Search, state: State) -> tuple[jax.Array, jax.Array, jax.Array]:
    """The cycle, the share of it that is over, and the share that one generation takes."""
    settings, dtype = search.algorithm, default_float()
    assert isinstance(settings, AnnealedDE)
    length = jnp.asarray(search.budget, dtype) * settings.searching / settings.cycles
    time = state.evaluations.astype(dtype) / length
    cycle = jnp.minimum(jnp.floor(time), settings.cycles - 1)
    return cycle.astype(jnp.int32), jnp.minimum(time - cycle, 1), state.trial_rows / length


def _is_wanted(search: Search, state: State) -> jax.Array:
    if len(search.layout.tours_with_distances) < len(search.layout.blocks):
        return jnp.bool(True)
    if LocalSearch.name not in state.parts:
        return jnp.bool(False)
    return ~jnp.stack([*LocalSearch().own(state).trusted.values()]).all()


def _points(genes: Genes, fitness: Fitness) -> Point:
    """By the true violations, which are infinite for what has no value."""
    violation = fitness.violation if fitness.true_violation is None else fitness.true_violation
    if violation is None:
        usable = fitness.value < worst_value(fitness.value.dtype)
        violation = jnp.where(usable, 0, worst_value(default_float()))
    return Point(genes, fitness.value, violation)


def _best(genes: Genes, fitness: Fitness) -> Point:
    points = _points(genes, fitness)
    return take(points, best_index(Fitness(*points[1:])))


def _beats(first: Point, second: Point) -> jax.Array:
    return better(Fitness(*first[1:]), Fitness(*second[1:]))
