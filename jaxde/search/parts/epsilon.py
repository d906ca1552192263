"""Epsilon levels (Takahama and Sakai 2006): small violations count as none, early in a run.

Members can then travel along a thin feasible region rather than stop where they first touch it.
The result is always chosen by the true violation.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp

from jaxde.arrays import Numeric, PyTree, default_float
from jaxde.operators.loops import rarely
from jaxde.operators.selection import Fitness
from jaxde.search.parts.base import Generation, Part
from jaxde.search.search import Search
from jaxde.search.state import State

_ADMITTED_SHARE = 0.2
_DURATION = 0.4
# Once the level is 0, members can only creep along an equality, so they must have met by then.
_DURATION_WITH_EQUALITIES = 0.7
_POWER = 6


class Levels(NamedTuple):
    """The first level, and the shares of the budget at which it is set and reaches 0."""

    first: jax.Array
    begins: jax.Array
    ends: jax.Array

    def at(self, progress: jax.Array) -> jax.Array:
        left = (self.ends - progress) / (self.ends - self.begins)
        return jnp.where(left > 0, self.first * left**_POWER, 0)


class Epsilon(Part):
    name = "epsilon"

    def init(self, search: Search, state: State) -> State:
        fitness = state.fitness._replace(true_violation=state.fitness.violation)
        blank = Levels(*(jnp.asarray(value, default_float()) for value in (0, 0, 1)))
        return self.with_own(state.replace(fitness=fitness), blank)

    def before_selection(self, generation: Generation) -> Generation:
        state, population = generation.state, generation.population
        levels = rarely(state.age == 0, lambda _: _first_levels(generation), self.own(state))
        level = levels.at(population.progress)
        judged = population, generation.trials, state.memory, state.parts
        population, trials, memory, parts = _relax(judged, level)
        state = self.with_own(state.replace(memory=memory, parts=parts), levels)
        return generation.replace(
            state=state, population=population, trials=trials, settled=level == 0
        )

    def resumed(self, search: Search, state: State, old_marks: Numeric) -> State:
        """The level still reaches 0 after as many evaluations."""
        first, begins, ends = self.own(state)
        share = old_marks[-1].astype(ends.dtype) / search.marks[-1].astype(ends.dtype)
        return self.with_own(state, Levels(first, begins * share, ends * share))


def _first_levels(generation: Generation) -> Levels:
    """Those that at first admit a fifth of a random population."""
    progress, violation = generation.population.progress, generation.trials.fitness.violation
    assert violation is not None
    # Some problems lure a forgiving search to where nothing is feasible, so restarts alternate.
    violation = jnp.where(generation.state.restarts % 2 == 0, violation, 0)
    level = jnp.sort(violation)[int(_ADMITTED_SHARE * len(violation))]
    duration = _DURATION_WITH_EQUALITIES if generation.search.equalities else _DURATION
    ends = progress + duration * (1 - progress)
    return Levels(jnp.where(jnp.isfinite(level), level, 0), progress, ends)


def _relax(tree: PyTree, level: jax.Array) -> PyTree:
    """Each Fitness in `tree`, judged afresh from its true violation."""

    def judge(node: PyTree) -> PyTree:
        if not isinstance(node, Fitness) or node.true_violation is None:
            return node
        return node._replace(
            violation=jnp.where(node.true_violation > level, node.true_violation, 0)
        )

    return jax.tree.map(judge, tree, is_leaf=lambda node: isinstance(node, Fitness))
