"""What algorithms for several objectives share."""

import jax
import jax.numpy as jnp

from jaxde.algorithms.base import Algorithm, Population, Trials
from jaxde.arrays import PyTree, join_rows, take
from jaxde.checks import require_count
from jaxde.operators.fronts.pairs import MOST_ROWS, numbers
from jaxde.operators.fronts.thinning import by_hypervolume
from jaxde.operators.selection import discard


class ParetoAlgorithm(Algorithm):
    """A DE variant for several objectives. Its `fitness.value` has a column for each.

    Write `propose`. By default the members and trials that span the most hypervolume survive.
    """

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.population_size is not None:
            require_count("population_size", self.population_size, 1, MOST_ROWS // 2)

    def default_size(self, dimensions: int) -> int:
        return 100

    def survive(
        self, key: jax.Array, population: Population, trials: Trials, memory: PyTree
    ) -> tuple[Population, PyTree]:
        return keep_by_hypervolume(population, trials)[0], memory


def with_trials(population: Population, trials: Trials) -> Population:
    """The members, and after them the trials. Those that do not count have the worst fitness."""
    contenders = trials.genes, discard(trials.fitness, trials.counted)
    genes, fitness = join_rows((population.genes, population.fitness), contenders)
    return population.replace(genes=genes, fitness=fitness)


def picked(population: Population, rows: jax.Array) -> Population:
    genes, fitness = take((population.genes, population.fitness), rows)
    return population.replace(genes=genes, fitness=fitness)


def keep_by_hypervolume(
    population: Population, trials: Trials
) -> tuple[Population, jax.Array, jax.Array]:
    """The survivors, best first; their rows in `with_trials`; and how many are on the front."""
    everyone = with_trials(population, trials)
    order, front = by_hypervolume(everyone.fitness, population.rows)
    # Members stay in their rows until all have been evaluated.
    rows = jnp.where(trials.counted.any(), order[: population.rows], numbers(population.rows))
    return picked(everyone, rows), rows, front
