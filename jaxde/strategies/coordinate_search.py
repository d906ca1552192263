"""Search by changing one variable of a design at a time."""

from typing import NamedTuple

import jax
import jax.numpy as jnp

from jaxde.algorithms.coordinates import change_one, is_changeable
from jaxde.arrays import choose, repeated, take
from jaxde.checks import require_count
from jaxde.encodings.base import Encoding, Genes
from jaxde.operators.selection import Fitness, better
from jaxde.pytree import static
from jaxde.strategies.base import Strategy
from jaxde.strategies.context import Batch, Context, Design, Summary

_TRIES_PER_VARIABLE = 60
# Each generation up to the latest success earns this many more without one.
_EARNED = 4


class Position(NamedTuple):
    """`seen` is the run's best fitness as it last knew it. `idle` generations have not improved."""

    current: Design
    seen: Fitness
    age: jax.Array
    idle: jax.Array


class CoordinateSearch(Strategy[Position]):
    """See `jaxde.coordinate_search`."""

    population_size: int | None = static(default=None)

    def __post_init__(self) -> None:
        if self.population_size is not None:
            require_count("population_size", self.population_size, 1)

    def can_change(self, block: Encoding) -> bool:
        return is_changeable(block)

    def init(self, key: jax.Array, context: Context) -> Position:
        random = Design(take(context.sample(key, 1), jnp.int32(0)), context.worst.strict)
        start = choose(context.refining | (context.restarts == 0), context.best, random)
        return Position(start, context.best.fitness, jnp.int32(0), jnp.int32(0))

    def ask(self, key: jax.Array, state: Position, context: Context) -> tuple[Genes, Position]:
        current = choose(better(context.best.fitness, state.seen), context.best, state.current)
        genes = change_one(key, context.layout, repeated(current.genes, context.batch_size))
        return genes, state._replace(current=current)

    def tell(self, key: jax.Array, state: Position, batch: Batch, context: Context) -> Position:
        current, improved = _best_of(state.current, batch)
        idle = jnp.where(improved, 0, state.idle + 1)
        return Position(current, context.best.fitness, state.age + 1, idle)

    def insert(self, state: Position, batch: Batch, context: Context) -> Position:
        if not batch.inserted:
            return state
        return state._replace(current=_best_of(state.current, batch)[0])

    def summary(self, state: Position, context: Context) -> Summary:
        allowed = _TRIES_PER_VARIABLE * context.layout.size // context.batch_size
        return Summary(stalled=state.idle > allowed + _EARNED * (state.age - state.idle))


def _best_of(current: Design, batch: Batch) -> tuple[Design, jax.Array]:
    best = batch.replace(fitness=batch.fitness.strict).best
    improved = better(best.fitness, current.fitness)
    return choose(improved, best, current), improved


def coordinate_search(*, population_size: int | None = None) -> Strategy[Position]:
    """Each design is the best so far with one variable changed. It settles separable problems.

    A real is drawn afresh or moved by a step of any scale, and a category or a bit is drawn afresh.

    Args:
        population_size: The designs in a generation, as for `es`.

    Example:
        >>> jaxde.alternate(jaxde.de(), jaxde.coordinate_search(), shares=(3, 1))
    """
    return CoordinateSearch(population_size)
