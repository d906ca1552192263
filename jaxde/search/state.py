"""What a run carries from one generation to the next."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from jaxde.arrays import Numeric, PyTree
from jaxde.encodings.base import Genes
from jaxde.operators.selection import Fitness
from jaxde.pytree import Pytree
from jaxde.search.record import Record
from jaxde.search.resolution import Seen
from jaxde.search.status import Status
from jaxde.strategies.context import Members, Summary


class Unfinished(NamedTuple):
    """A generation that the budget cut short: the first `count` trials have their fitness.

    The state's counts and record include them. `unrepaired` are the trials as they were asked for,
    where a compiled loop would repair them afresh. `aux` and `constraints` are kept only if a
    strategy may read them.
    """

    count: jax.Array  # type: ignore[assignment]
    fitness: Fitness
    unrepaired: Genes = None
    aux: PyTree = None
    constraints: jax.Array | None = None


class State(Pytree):
    """A run in plain arrays. `evaluations`, `generations` and `status` may be read.

    The rest is private, but saved files store each array under the name of its field.
    """

    key_data: jax.Array
    strategy: PyTree
    trials: Genes
    count: jax.Array | None  # Of the trials, unless all of them count.
    latest: Members | None  # The last batch, if the strategy keeps no members.
    best: Genes  # Those of the record.
    record: Record
    evaluations: jax.Array
    generations: jax.Array
    status: jax.Array
    earlier_restarts: jax.Array  # These two are from before a run was rebuilt from its result.
    earlier_moves: jax.Array
    streak: jax.Array | None  # Generations within the tolerance.
    seen: Seen | None
    observed: PyTree
    unfinished: Unfinished | None  # None inside a loop of whole generations.
    derivatives: Numeric = None  # Whether the first trial is to have them.
    gradient_evaluations: Numeric = None
    linearised: Numeric = None  # Whether the trials of a fit are to have their models.
    asked: Numeric = None  # For `Optimizer`, whether the trials have been handed out.
    loaded: Any = None  # The optimiser of the file that it came from, if that is another.

    @property
    def rows(self) -> int:
        """Of the trials."""
        return jax.tree.leaves(self.trials)[0].shape[jnp.ndim(self.status)]

    @property
    def done(self) -> jax.Array:
        return self.status != int(Status.RUNNING)

    def with_design_as(self, change: Callable[[PyTree], PyTree]) -> "State":
        """With the record's design in another form. A front's has only one."""
        if not isinstance(self.record, Record):
            return self
        return self.replace(record=self.record._replace(x=change(self.record.x)))

    def restarts(self, summary: Summary) -> jax.Array:
        return self.earlier_restarts + (0 if summary.restarts is None else summary.restarts)
