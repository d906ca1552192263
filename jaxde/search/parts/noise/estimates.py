"""Under noise, a run's best design is known by the mean of fresh draws, not by its luckiest one.

Now and then a generation evaluates one design alone, the one that the search recommends. It becomes
the record unless it is clearly worse: later designs tend to be better than an estimate can show.
The last generations evaluate the record afresh, so that no choice biases the value reported.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from jaxde.algorithms.base import Trials
from jaxde.arrays import PyTree, choose, default_float, repeated, take
from jaxde.encodings.base import Genes
from jaxde.operators.loops import rarely
from jaxde.operators.selection import best_index, better, make_fitness
from jaxde.search.generation import spent
from jaxde.search.outcome import Outcome, Status
from jaxde.search.parts.base import Part, Step
from jaxde.search.search import Search
from jaxde.search.state import State

PERIOD = 16
_FINAL_SHARE, _FINAL_DRAWS = 0.05, 30
_SEARCHING, _CHECKING, _CONFIRMING = range(3)


class Draws(NamedTuple):
    """How many finite values there were, their mean, and their variance about it."""

    count: jax.Array  # type: ignore[assignment]
    mean: jax.Array
    variance: jax.Array

    @classmethod
    def of(cls, values: jax.Array) -> "Draws":
        finite = jnp.isfinite(values)
        count, least = finite.sum().astype(values.dtype), values.min()
        rises = jnp.where(finite, values - least, 0)  # So that equal values have an exact mean.
        rise = rises.sum() / jnp.maximum(count, 1)
        squares = jnp.where(finite, (rises - rise) ** 2, 0).sum()
        return cls(count, least + rise, squares / jnp.maximum(count, 1))

    def joined(self, other: "Draws") -> "Draws":
        count, gap = self.count + other.count, other.mean - self.mean
        share = other.count / count
        variance = (1 - share) * (self.variance + share * gap**2) + share * other.variance
        both = Draws(count, self.mean + share * gap, variance)
        return choose(other.count == 0, self, choose(self.count == 0, other, both))

    @property
    def standard_error(self) -> jax.Array:
        return jnp.where(self.count > 1, jnp.sqrt(self.variance / (self.count - 1)), jnp.inf)


class Knowledge(NamedTuple):
    """What is known of the record, and what the present generation is for.

    Attributes:
        genes: The record's.
        draws: Those behind its value. They are `final` once they began after it was chosen.
        latest: The best row of the last generation, as a `Record` takes it.
        checked: The values of the last generation that evaluated one design alone.
        waiting: The search's own trials, meanwhile.
    """

    phase: jax.Array
    genes: Genes
    draws: Draws
    final: jax.Array
    latest: tuple[PyTree, ...]
    checked: jax.Array
    waiting: Genes


class Estimates(Part):
    name = "estimates"

    def init(self, search: Search, state: State) -> State:
        genes = take(state.genes, jnp.int32(0))
        unknown = jnp.full(state.trial_rows, jnp.inf, default_float())
        phase, no = jnp.int32(_SEARCHING), jnp.bool(False)
        own = Knowledge(
            phase, genes, Draws.of(unknown), no, state.record[:4], unknown, state.trials
        )
        return self.with_own(state, own)

    def noted(self, before: State, state: State, best: tuple[PyTree, ...]) -> State:
        own = self.own(state)
        record = choose(own.draws.count > 0, before.record, state.record)
        return self.with_own(state.replace(record=record), own._replace(latest=best))

    def around(self, search: Search, inner: Step, state: State, trials: Trials) -> State:
        phase, status = self.own(state).phase, state.status
        state = rarely(phase != _SEARCHING, lambda s: self._estimated(search, s, trials), state)
        state = rarely(phase == _SEARCHING, lambda s: inner(s, trials), state)
        own = self.own(state)
        # One lucky draw reaches no target.
        lucky = (own.draws.count == 0) & (state.status == int(Status.TARGET_REACHED))
        status = jnp.where(lucky & (state.evaluations < search.budget), status, state.status)

        budget = jnp.asarray(search.budget, default_float())
        reserve = jnp.maximum(_FINAL_SHARE * budget, jnp.minimum(_FINAL_DRAWS, budget / 5))
        left = budget - (state.evaluations + state.trial_rows).astype(budget.dtype)
        closing = left < reserve + state.trial_rows
        due = closing | (state.generations % PERIOD == 1)
        following = jnp.where(phase == _SEARCHING, jnp.int32(_CHECKING), _CONFIRMING)
        following = jnp.where(jnp.where(phase == _SEARCHING, due, closing), following, _SEARCHING)
        waiting = choose(phase == _SEARCHING, state.trials, own.waiting)
        genes = choose(following == _CONFIRMING, own.genes, recommended(search, state))
        asked = choose(following == _SEARCHING, waiting, repeated(genes, state.trial_rows))
        own = own._replace(phase=following, waiting=waiting)
        return self.with_own(state.replace(trials=asked, status=status), own)

    def _estimated(self, search: Search, state: State, trials: Trials) -> State:
        own, record, values = self.own(state), state.record, trials.fitness.value
        draws, confirming = Draws.of(values), own.phase == _CONFIRMING
        x, aux, _, violation = own.latest
        margin = 2 * jnp.hypot(draws.standard_error, own.draws.standard_error)
        handicapped = record.fitness._replace(value=record.value + margin)
        wins = ~better(handicapped, make_fitness(draws.mean, violation))
        wins = (wins | confirming | (own.draws.count == 0)) & (draws.count > 0) & ~state.done
        draws = choose(confirming & own.final, own.draws.joined(draws), draws)
        design = choose(wins, (x, aux, draws.mean, violation), record[:4])
        found = take(trials.genes, best_index(trials.fitness)), draws, confirming
        genes, draws, final = choose(wins, found, (own.genes, own.draws, own.final))
        state = spent(search, state, trials)
        state = state.replace(record=record.with_design(design, state.evaluations, search.marks))
        own = own._replace(genes=genes, draws=draws, final=final, checked=values)
        return search.stopping.judged(search, self.with_own(state, own))

    def resized(self, state: State, resize: Callable[[PyTree], PyTree]) -> State:
        own = self.own(state)
        return self.with_own(
            state, own._replace(checked=resize(own.checked), waiting=resize(own.waiting))
        )

    def restored(self, state: State, result: Any) -> State:
        draws = Draws(jnp.full_like(result.fun, 2), state.record.value, result.standard_error**2)
        genes = take(state.genes, best_index(state.fitness))
        return self.with_own(state, self.own(state)._replace(draws=draws, genes=genes))

    def report(self, search: Search, state: State, result: Any) -> Outcome:
        return result.replace(standard_error=self.own(state).draws.standard_error)


def recommended(search: Search, state: State) -> Genes:
    genes = take(state.genes, best_index(state.fitness))
    for part in search.parts:
        genes = part.recommended(search, state, genes)
    return genes


def checked_values(state: State) -> jax.Array:
    """Draws of one good design, which show how large the noise is."""
    return Estimates().own(state).checked
