"""What a run carries from one generation to the next."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from jaxde.arrays import Numeric, PyTree
from jaxde.encodings.base import Genes
from jaxde.operators.selection import Fitness
from jaxde.pytree import Pytree
from jaxde.search.outcome import Status
from jaxde.search.record import Record


class Unfinished(NamedTuple):
    """A generation that the budget cut short: the first `count` trials have their fitness.

    The state's counts and record include them. `unrepaired` are the trials as they were bred, where
    a compiled loop would repair them afresh.
    """

    count: jax.Array  # type: ignore[assignment]
    fitness: Fitness
    unrepaired: Genes = None


class State(Pytree):
    """A run in plain arrays. `evaluations`, `generations` and `status` may be read.

    The rest is private, but saved files store each array under its path here.
    """

    key_data: jax.Array
    genes: Genes
    fitness: Fitness
    size: jax.Array | None  # None if the population has one size.
    memory: PyTree
    trials: Genes
    age: jax.Array
    record: Record
    evaluations: jax.Array
    generations: jax.Array
    restarts: jax.Array
    status: jax.Array
    parts: dict[str, PyTree]
    unfinished: Unfinished | None  # None inside a loop of whole generations.
    loaded: Any = None  # The optimiser of the file that it came from, if that is another.

    @property
    def rows(self) -> int:
        return self.fitness.value.shape[jnp.ndim(self.status)]

    @property
    def trial_rows(self) -> int:
        return jax.tree.leaves(self.trials)[0].shape[jnp.ndim(self.status)]

    @property
    def done(self) -> jax.Array:
        return self.status != int(Status.RUNNING)


def first(count: Numeric, rows: int) -> jax.Array:
    """A mask of the first `count` rows."""
    return jnp.arange(rows, dtype=jnp.int32) < count
