"""Short runs of two other methods take turns with `auto()`'s DE, and leave its population alone.

The first is an evolution strategy from the best design, which settles smooth problems. The second
changes one variable of the best design at a time, which settles separable ones. Both go before
DE. Later runs are evolution strategies from the population's centroid or from random places, in a
share of the generations. The last ones refine the best design by both methods in turn.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from jaxde.algorithms.base import Trials
from jaxde.algorithms.coordinates import change_one
from jaxde.algorithms.matrix_adaptation import Distribution, Samples, sample
from jaxde.algorithms.quadratic import Model, run_ahead
from jaxde.arrays import choose, default_float, repeated, take
from jaxde.encodings.base import Genes
from jaxde.operators.loops import rarely
from jaxde.operators.selection import Fitness, best_index, better, discard
from jaxde.search.parts.base import Generation, Part
from jaxde.search.parts.portfolio_runs import Run, next_run, settings, told
from jaxde.search.search import Search
from jaxde.search.state import State

_PERIOD = 8


class Runs(NamedTuple):
    """`leader` is the best design of all methods. With `active`, the trials are `run`'s."""

    leader: tuple[Genes, Fitness]
    run: Run
    samples: Samples
    active: jax.Array
    closing: jax.Array
    model: Model | None


class Portfolio(Part):
    name = "portfolio"

    def init(self, search: Search, state: State) -> State:
        box, rows, zero, no = search.layout.box, state.trial_rows, jnp.int32(0), jnp.bool(False)
        genes, fitness = take((state.genes, state.fitness), zero)
        nowhere = Distribution.around(search.layout.points(genes), 0.0)
        run = Run(zero - 1, no, no, nowhere, genes, fitness, zero, zero, ~no)
        model = Model.blank(box.size, rows) if settings(search).modelled else None
        return self.with_own(
            state, Runs((genes, fitness), run, Samples.blank(box, rows), no, no, model)
        )

    def before_selection(self, generation: Generation) -> Generation:
        search, state, trials = generation.search, generation.state, generation.trials
        own = self.own(state)
        run = rarely(
            own.active,
            lambda run: told(search, run, own.samples, trials.fitness, own.leader[1]),
            own.run,
        )
        model, sampled = own.model, own.active & ~run.by_coordinates
        if model is not None:
            learnt = model.told(search.layout.points(trials.genes), trials.fitness, sampled)
            model = choose(sampled | (run.number < 0), learnt, model)
        own = own._replace(leader=_best_of(own.leader, *trials[:2]), run=run, model=model)
        # Trials may join the population if DE is not going to need it as it was.
        budget = jnp.asarray(search.budget, default_float())
        unopposed = (run.number == 0) & (settings(search).head_start >= budget)
        apart = own.active & ~(run.last | unopposed)
        trials = Trials(trials.genes, discard(trials.fitness, ~apart), trials.counted & ~own.active)
        return generation.replace(state=self.with_own(state, own), trials=trials, skipped=apart)

    def after_breeding(self, generation: Generation) -> State:
        search, state = generation.search, generation.state
        starting, *keys = jax.random.split(generation.keys[2], 4)
        own, algorithm = self.own(state), settings(search)
        # Epsilon levels fall on a schedule, and DE needs all of it.
        ready = ~search.is_new(state) & generation.settled
        closing = search.population(state).progress >= algorithm.searching
        closes = ready & closing & ~own.closing
        # A run in the lead goes on, since another would have to learn its covariance afresh.
        leads = ~(own.run.by_coordinates | better(own.leader[1], own.run.best))
        run = rarely(
            ready & own.run.ended | closes & ~leads,
            lambda run: next_run(starting, search, state, own.leader, run, closing),
            own.run,
        )
        run = run._replace(last=run.last | closes)
        spent = (run.age * state.trial_rows).astype(default_float())
        head_start = (run.number == 0) & (spent < algorithm.head_start)
        turns = jnp.where(state.restarts > 0, algorithm.late_turns, algorithm.turns).astype(
            jnp.int32
        )
        its_turn = state.generations % _PERIOD < turns
        active = ready & (head_start | run.by_coordinates | (run.last & closing) | its_turn)
        own = own._replace(run=run, active=active, closing=closing & (ready | own.closing))

        def propose(_: Any) -> tuple[Genes, Distribution, Samples, Model | None]:
            return _proposal(keys, search, own, state.trial_rows)

        unchanged = state.trials, run.distribution, own.samples, own.model
        trials, distribution, samples, model = rarely(active, propose, unchanged)
        own = own._replace(
            run=run._replace(distribution=distribution), samples=samples, model=model
        )
        return self.with_own(state.replace(trials=trials), own)

    def inserted(self, state: State, genes: Genes, fitness: Fitness) -> State:
        own = self.own(state)
        return self.with_own(state, own._replace(leader=_best_of(own.leader, genes, fitness)))

    def restarted(self, state: State) -> State:
        return self.with_own(state, self.own(state)._replace(active=jnp.bool(False)))


def _proposal(
    keys: Any, search: Search, own: Runs, count: int
) -> tuple[Genes, Distribution, Samples, Model | None]:
    layout, run, model = search.layout, own.run, own.model
    box, distribution = layout.box, run.distribution
    if model is not None:
        quadratic = model.fitted(distribution, box)
        trust = jnp.where(run.by_coordinates, 0, model.trust)
        distribution = run_ahead(keys[0], distribution, box, quadratic, trust)
    points, samples = sample(keys[1], distribution, box, count)
    sampled = layout.with_points(repeated(run.anchor, count), points)
    changed = change_one(keys[2], layout, repeated(own.leader[0], count))
    model = model and model._replace(forecast=quadratic(points))
    return choose(run.by_coordinates, changed, sampled), distribution, samples, model


def _best_of(leader: Any, genes: Genes, fitness: Fitness) -> tuple[Genes, Fitness]:
    best = take((genes, fitness), best_index(fitness))
    return choose(better(best[1], leader[1]), best, leader)
