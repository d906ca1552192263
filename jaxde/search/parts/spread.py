"""How far apart a population's values lie, for the parts that tell when it has no more to find.

They look only at differences of values, so a constant offset in the objective changes nothing
until it swamps them in rounding.
"""

import jax
import jax.numpy as jnp

from jaxde.algorithms.base import Population
from jaxde.arrays import default_float
from jaxde.operators.selection import Fitness, best_fitness
from jaxde.search.state import first

SETTLING_GENERATIONS = 10


def spread_of(population: Population) -> tuple[jax.Array, Fitness]:
    """By how much the worst member trails the best, and the best's fitness.

    While members differ in violation, or are all infeasible, that is what the search lowers.
    """
    best, fitness = best_fitness(population.fitness), population.fitness
    alive = first(population.size, population.rows)

    def above(parts: jax.Array, least: jax.Array) -> jax.Array:
        return jnp.where(alive, parts - least, 0).max().astype(default_float())

    spread = above(fitness.value, best.value)
    if best.violation is None or fitness.violation is None:
        return spread, best
    disagreement = above(fitness.violation, best.violation)
    spread = jnp.where(disagreement > 0, jnp.inf, spread)
    return jnp.where(best.violation > 0, disagreement, spread), best


def streak(count: jax.Array, holds: jax.Array) -> jax.Array:
    """For how many generations on end something has held."""
    return jnp.where(holds, count + 1, 0)
