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
from jaxde.encodings.base import Genes
from jaxde.operators.bits import generation_keys
from jaxde.operators.boundary import fold_smoothly, unfold
from jaxde.operators.loops import rarely
from jaxde.operators.selection import best_index
from jaxde.pytree import choose, default_float, repeated, take
from jaxde.search.generation import spent
from jaxde.search.parts.base import Part, Step
from jaxde.search.parts.noise.estimates import PERIOD, Draws, checked_values
from jaxde.search.parts.noise.repeats import Repeats
from jaxde.search.parts.portfolio_runs import settings
from jaxde.search.search import Search
from jaxde.search.state import State

# How often a sample's value should lie further from the mean's than noise alone puts it.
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
            key = jax.random.fold_in(
                generation_keys(state.key_data, state.generations, None)[0][1], 1
            )
            wide = own.distribution._replace(scale=jnp.maximum(own.reach, own.distribution.scale))
            points, samples = sample(key, wide, search.layout.the_box, state.trial_rows)
            return search.layout.with_points(repeated(own.anchor, len(points)), points), samples

        asked, samples = rarely(own.active, propose, (state.trials, own.samples))
        return self.with_own(state.replace(trials=asked), own._replace(samples=samples))

    def recommended(self, search: Search, state: State, genes: Genes) -> Genes:
        own, box = self.own(state), search.layout.the_box
        point = fold_smoothly(own.average[None], box.low, box.high)[0]
        return choose(own.active, search.layout.with_points(own.anchor, point), genes)


def _from_best(search: Search, state: State) -> Strategy:
    box, best, no = (
        search.layout.the_box,
        take(state.genes, best_index(state.fitness)),
        jnp.bool(False),
    )
    points, point = (
        search.layout.points(state.genes)[: state.trial_rows],
        search.layout.points(best),
    )
    scale = jnp.minimum(box.distance(points, point), _widest(search))
    mean = unfold(point, box.low, box.high)
    blank = Samples.blank(box, state.trial_rows)
    return Strategy(
        no, no, jnp.int32(0), best, Distribution.around(mean, scale), scale, blank, mean
    )


def _told(search: Search, state: State, own: Strategy, trials: Trials) -> Strategy:
    distribution = adapt(
        own.distribution, search.layout.the_box, own.samples, trials.fitness, by_pairs=True
    )
    size = distribution.size
    distribution = distribution._replace(
        scale=jnp.minimum(distribution.scale * size, _widest(search)),
        matrix=distribution.matrix / size,
    )

    checked = checked_values(state)
    centre = Draws.of(checked).mean
    clear = (
        (jnp.abs(trials.fitness.value - centre)[:, None] >= jnp.abs(checked - centre)[None])
        .astype(default_float())
        .mean()
    )
    reach = (
        own.reach
        * size
        * jnp.where(state.generations % PERIOD == 2, jnp.exp(3 * (_CLEAR_SHARE - clear)), 1)
    )
    reach = jnp.clip(reach, distribution.scale / 2, _widest(search))

    age = own.age + 1
    window = _AVERAGED_SHARE * age.astype(reach.dtype) * (1 - distribution.scale / reach)
    average = own.average + (distribution.mean - own.average) / jnp.fmax(window, 1)
    return own._replace(age=age, distribution=distribution, reach=reach, average=average)


def _widest(search: Search) -> float:
    """As a share of each range. Further out, samples say little of the slope at their centre."""
    return max(0.05, 0.17 / search.layout.the_box.size**0.5)
