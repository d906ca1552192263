"""Epsilon levels (Takahama and Sakai 2006): small violations count as none, early in a run.

Members can then travel along a thin feasible region rather than stop where they first touch it.
The result is always chosen by the true violation.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp

from jaxde.operators.selection import Fitness
from jaxde.pytree import PyTree, default_float

_ADMITTED_SHARE = 0.2
_DURATION = 0.4
# Once the level is 0, members can only creep along an equality, so they must have met by then.
_DURATION_WITH_EQUALITIES = 0.7
_POWER = 6


class Schedule(NamedTuple):
    """The first level, and the shares of the budget at which it is set and reaches 0."""

    level: jax.Array
    begins: jax.Array
    ends: jax.Array

    @classmethod
    def blank(cls) -> "Schedule":
        return cls(*(jnp.asarray(value, default_float()) for value in (0, 0, 1)))

    @classmethod
    def starting(cls, violation: jax.Array, progress: jax.Array, equalities: bool) -> "Schedule":
        """The schedule that at first admits a fifth of a random population."""
        level = jnp.sort(violation)[int(_ADMITTED_SHARE * len(violation))]
        level = jnp.where(jnp.isfinite(level), level, 0)
        duration = _DURATION_WITH_EQUALITIES if equalities else _DURATION
        return cls(level, progress, progress + duration * (1 - progress))

    def level_at(self, progress: jax.Array) -> jax.Array:
        left = (self.ends - progress) / (self.ends - self.begins)
        return jnp.where(left > 0, self.level * left**_POWER, 0)


def relax(tree: PyTree, level: jax.Array) -> PyTree:
    """Each Fitness in `tree`, judged afresh from its true violation."""

    def judge(node: PyTree) -> PyTree:
        if not isinstance(node, Fitness) or node.true_violation is None:
            return node
        return node._replace(
            violation=jnp.where(node.true_violation > level, node.true_violation, 0)
        )

    return jax.tree.map(judge, tree, is_leaf=lambda node: isinstance(node, Fitness))
