"""Under noise, `auto()` refines reals by an evolution strategy that looks far and steps short.

Mirrored samples lie far enough out for their values to stand clear of the noise. The mean takes its
own, shorter steps (Rechenberg's rescaled mutations), so that the noise averages out over many of
them. The design recommended is a running average of the mean. It takes over from DE for good, late
in the run or once DE on reals alone has to repeat evaluations, unless a constraint is in the way.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp

from jaxde.algorithms.base import Trials
from jaxde.algorithms.matrix_adaptation import Distribution, Samples, adapt, sample
from jaxde.arrays import choose, default_float, repeated, take
from jaxde.encodings.base import Genes
from jaxde.operators.bits import generation_keys
from jaxde.operators.boundary import fold_smoothly, unfold
from jaxde.operators.loops import rarely
from jaxde.operators.selection import best_index
from jaxde.search.generation import spent
from jaxde.search.parts.base import Part, Step
from jaxde.search.parts.noise.estimates import PERIOD, Draws, checked_values
from jaxde.search.parts.noise.repeats import Repeats
from jaxde.search.parts.portfolio_runs import settings
from jaxde.search.search import Search
from jaxde.search.state import State

_CLEAR_SHARE = 0.72
_AVERAGED_SHARE = 0.3


class Strategy(NamedTuple):
    """`reach` is the scale of the samples, and `anchor` has the genes that are left alone."""

    active: jax.Array
    barred: jax.Array
    age: jax.Array
    anchor: Genes
    distribution: Distribution
    reach: jax.Array
    samples: Samples
    average: jax.Array


class Rescaled(Part):
    name = "rescaled"

    def init(self, search: Search, state: State) -> State:
        return self.with_own(state, _from_best(search, state))

    def around(self, search: Search, inner: Step, state: State, trials: Trials) -> State:
        own, violation = self.own(state), trials.fitness.violation

        def step(state: State) -> State:
            state = self.with_own(spent(search, state, trials), _told(search, state, own, trials))
            return search.stopping.judged(search, state)

        state = rarely(own.active, step, rarely(~own.active, lambda s: inner(s, trials), state))
        missed = False if violation is None else ((violation > 0) & (violation < jnp.inf)).any()
        barred, contest = own.barred | missed, Repeats().own(state)
        algorithm = settings(search)
        due = search.population(state).progress >= algorithm.searching
        due |= not algorithm.in_place and contest.effort >= 2
        begins = due & ~(own.active | barred | search.is_new(state)) & (contest.turn == 0)
        own = rarely(begins, lambda _: _from_best(search, state), self.own(state))
        own = own._replace(active=own.active | begins, barred=barred)

        def propose(_: tuple[Genes, Samples]) -> tuple[Genes, Samples]:
            keys, _ = generation_keys(state.key_data, state.generations, None)
            key = jax.random.fold_in(keys[1], 1)
            wide = own.distribution._replace(scale=jnp.maximum(own.reach, own.distribution.scale))
            points, samples = sample(key, wide, search.layout.box, state.trial_rows)
            return search.layout.with_points(repeated(own.anchor, len(points)), points), samples

        asked, samples = rarely(own.active, propose, (state.trials, own.samples))
        return self.with_own(state.replace(trials=asked), own._replace(samples=samples))

    def recommended(self, search: Search, state: State, genes: Genes) -> Genes:
        own, box = self.own(state), search.layout.box
        point = fold_smoothly(own.average[None], box.low, box.high)[0]
        return choose(own.active, search.layout.with_points(own.anchor, point), genes)


def _from_best(search: Search, state: State) -> Strategy:
    layout, box, no = search.layout, search.layout.box, jnp.bool(False)
    best = take(state.genes, best_index(state.fitness))
    points, point = layout.points(state.genes)[: state.trial_rows], layout.points(best)
    scale = jnp.minimum(box.distance(points, point), _widest(search))
    mean = unfold(point, box.low, box.high)
    blank = Samples.blank(box, state.trial_rows)
    return Strategy(
        no, no, jnp.int32(0), best, Distribution.around(mean, scale), scale, blank, mean
    )


def _told(search: Search, state: State, own: Strategy, trials: Trials) -> Strategy:
    box, age = search.layout.box, own.age + 1
    distribution = adapt(own.distribution, box, own.samples, trials.fitness, by_pairs=True)
    size, time = distribution.size, age.astype(default_float())
    # Left to itself, the step dies out sooner than the noise is averaged away.
    scale = jnp.maximum(distribution.scale * size, own.reach / jnp.sqrt(time))
    scale = jnp.minimum(scale, _widest(search))
    distribution = distribution._replace(scale=scale, matrix=distribution.matrix / size)

    growth = jnp.exp(3 * (_CLEAR_SHARE - _clear_share(trials.fitness.value, checked_values(state))))
    reach = own.reach * size * jnp.where(state.generations % PERIOD == 2, growth, 1)
    reach = jnp.clip(reach, scale / 2, _widest(search))
    window = _AVERAGED_SHARE * time * (1 - scale / reach)
    average = own.average + (distribution.mean - own.average) / jnp.fmax(window, 1)
    return own._replace(age=age, distribution=distribution, reach=reach, average=average)


def _clear_share(values: jax.Array, draws: jax.Array) -> jax.Array:
    """The chance that one of `values` is further from the mean of the `draws` than one of those."""
    centre = Draws.of(draws).mean
    return (abs(values - centre)[:, None] >= abs(draws - centre)[None]).mean(dtype=default_float())


def _widest(search: Search) -> float:
    """As a share of each range. Further out, samples say little of the slope at their centre."""
    return max(0.05, 0.17 / search.layout.box.size**0.5)
