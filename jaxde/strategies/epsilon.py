"""Epsilon levels (Takahama and Sakai 2006): small violations count as none, early in a run.

Members can then travel along a thin feasible region rather than stop where they first touch it.
The result is always chosen by the true violation.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp

from jaxde.arrays import PyTree, default_float
from jaxde.operators.loops import applied_where
from jaxde.operators.selection import Fitness
from jaxde.strategies.base import Method, configured
from jaxde.strategies.context import Batch, Context, Summary, Task
from jaxde.strategies.wrapper import Wrapped, Wrapper

_ADMITTED_SHARE = 0.2
_DURATION = 0.4
# Once the level is 0, members can only creep along an equality, so they must have met by then.
_DURATION_WITH_EQUALITIES = 0.7
_POWER = 6


class Levels(NamedTuple):
    """The first level, and the shares of `budget` at which it is set and reaches 0.

    They were set after so many `restarts`. A larger budget does not move them.
    """

    first: jax.Array
    begins: jax.Array
    ends: jax.Array
    budget: jax.Array
    restarts: jax.Array
    settled: jax.Array

    def at(self, context: Context) -> jax.Array:
        left = (self.ends - context.replace(budget=self.budget).progress) / (
            self.ends - self.begins
        )
        return jnp.where(left > 0, self.first * left**_POWER, 0)


class EpsilonLevels(Wrapper[Levels]):
    """Each `Fitness` in the state of what it wraps is judged afresh as the level falls.

    It is busy until the level is 0, since the level falls with the evaluations of all strategies.
    """

    def configure(self, task: Task) -> Method:
        return super().configure(task) if task.constrained else configured(self.inner, task)

    def init_own(self, inner: PyTree, context: Context) -> Levels:
        zero, budget = jnp.zeros((), default_float()), jnp.asarray(context.budget)
        return Levels(zero, zero, zero + 1, budget, jnp.int32(-1), jnp.bool(True))

    def inner_context(self, own: Levels | None, context: Context) -> Context:
        return context.replace(
            worst=_with_true_violation(context.worst),
            settled=context.settled if own is None else context.settled & own.settled,
        )

    def tell(
        self, key: jax.Array, state: Wrapped[Levels], batch: Batch, context: Context
    ) -> Wrapped[Levels]:
        before, restarts = context.before(batch), super().summary(state, context).restarts
        restarts = context.restarts + (0 if restarts is None else restarts)
        restarted = restarts != state.own.restarts
        own = applied_where(restarted, lambda _: _first(batch, restarts, before), state.own)
        # The first level is one design's own violation, which rounding in `at` could shut out.
        level = jnp.where(restarted, own.first, own.at(before))
        batch = batch.replace(fitness=_with_true_violation(batch.fitness))
        inner, batch = _relaxed((state.inner, batch), level)
        return super().tell(key, Wrapped(own._replace(settled=level == 0), inner), batch, context)

    def insert(self, state: Wrapped[Levels], batch: Batch, context: Context) -> Wrapped[Levels]:
        batch = batch.replace(fitness=_with_true_violation(batch.fitness))
        return super().insert(state, batch, context)

    def summary(self, state: Wrapped[Levels], context: Context) -> Summary:
        summary, settled = super().summary(state, context), state.own.settled
        return summary.replace(settled=summary.settled & settled, busy=summary.busy | ~settled)


def _first(batch: Batch, restarts: jax.Array, context: Context) -> Levels:
    """The levels that at first admit a fifth of a random population."""
    progress, violation = context.progress, batch.fitness.violation
    assert violation is not None
    # Some problems lure a forgiving search to where nothing is feasible, so restarts alternate.
    violation = jnp.where(restarts % 2 == 0, violation, 0)
    level = jnp.sort(violation)[int(_ADMITTED_SHARE * len(violation))]
    duration = _DURATION_WITH_EQUALITIES if context.equalities else _DURATION
    level, ends = jnp.where(jnp.isfinite(level), level, 0), progress + duration * (1 - progress)
    return Levels(level, progress, ends, jnp.asarray(context.budget), restarts, level == 0)


def _with_true_violation(fitness: Fitness) -> Fitness:
    return fitness._replace(true_violation=fitness.strict.violation)


def _relaxed(tree: PyTree, level: jax.Array) -> PyTree:
    def judge(node: PyTree) -> PyTree:
        if not isinstance(node, Fitness) or node.true_violation is None:
            return node
        return node._replace(
            violation=jnp.where(node.true_violation > level, node.true_violation, 0)
        )

    return jax.tree.map(judge, tree, is_leaf=lambda node: isinstance(node, Fitness))
