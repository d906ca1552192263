"""What a run carries from one generation to the next."""

import jax

from jaxde.encodings.base import Genes
from jaxde.engine.epsilon import Schedule
from jaxde.engine.record import Record
from jaxde.engine.result import Status
from jaxde.engine.stagnation import Watch
from jaxde.operators.selection import Fitness
from jaxde.pytree import PyTree, Pytree


class State(Pytree):
    """A run in plain arrays. `evaluations`, `generations` and `status` may be read.

    The rest is private, but checkpoints store each array under its path here.
    """

    words: jax.Array
    genes: Genes
    fitness: Fitness
    memory: PyTree
    trials: Genes
    age: jax.Array
    record: Record
    evaluations: jax.Array
    generations: jax.Array
    status: jax.Array
    restarts: jax.Array
    moves: jax.Array
    watch: Watch | None
    epsilon: Schedule | None
    trusted_tours: dict[int, jax.Array]

    @property
    def rows(self) -> int:
        return self.fitness.value.shape[-1]

    @property
    def done(self) -> jax.Array:
        return self.status != int(Status.RUNNING)
