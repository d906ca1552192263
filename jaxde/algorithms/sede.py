"""SEDE: structure-encoding DE for integers (Deng, Liang, Zhao, Yang and Deng).

Each integer is bred as a real in [0, 1] (`encodings.unit.UnitInterval`). The paper's numbers are
on the left, and the functions that do each step on the right:

    (7)   the value is the k-th of n for a gene in [(k - 1) / n, k / n)    operators.unit_to_index
    (10)  lambda = 2 - 2^t, for the share t of the budget                  _exploring_share
    (9)   h = (x_r1 with the chance lambda, else x_best) + F (x_r2 - x_r3) SEDE.propose
    (4)   u_j = h_j with the chance CR, and at one random j                operators.binomial_mask
    (6)   a gene outside [0, 1] is drawn afresh                            operators.enforce_bounds
    (5)   u survives only if it is better than x                           SEDE.survive
"""

from typing import Any

import jax
import jax.numpy as jnp

from jaxde.algorithms.base import Algorithm, Population, Trials
from jaxde.arrays import Numeric, choose
from jaxde.checks import require_range
from jaxde.encodings.base import Genes
from jaxde.operators.bits import coin
from jaxde.operators.donors import sample_donors
from jaxde.operators.mutation import Difference
from jaxde.operators.selection import better


class SEDE(Algorithm, kw_only=True):
    f: Numeric
    cr: Numeric

    def __post_init__(self) -> None:
        super().__post_init__()
        require_range("f", self.f, 0, 2)
        require_range("cr", self.cr, 0, 1)

    def default_size(self, dimensions: int) -> int:
        return min(max(10 * dimensions, 20), 300)  # Near Tables II and III.

    def propose(self, key: jax.Array, population: Population, memory: None) -> tuple[Genes, None]:
        choosing, tossing, masking, breeding = jax.random.split(key, 4)
        r1, r2, r3 = sample_donors(choosing, population.rows, 3)
        exploring = coin(tossing, _exploring_share(population), r1.shape)
        base = jnp.where(exploring, r1, population.best)  # Equation 9.
        mask = self.mask(masking, self.cr, population)  # Equation 4.
        return population.breed(breeding, base, [Difference(self.f, r2, r3)], mask), memory

    def survive(
        self, key: jax.Array, population: Population, trials: Trials, memory: None
    ) -> tuple[Population, None]:
        wins = better(trials.fitness, population.fitness)  # Equation 5: a tie keeps the target.
        genes, fitness = choose(wins, trials[:2], (population.genes, population.fitness))
        return population.replace(genes=genes, fitness=fitness), memory

    def figures(self, population: Population, memory: None) -> dict[str, Numeric]:
        share = _exploring_share(population)
        return {"f": self.f, "cr": self.cr, "strategy_shares": jnp.stack([share, 1 - share])}


def _exploring_share(population: Population) -> jax.Array:
    return 2 - jnp.exp2(population.progress)  # Lambda, equation 10.


def sede(
    *, population_size: int | None = None, f: Numeric = 0.5, cr: Numeric = 0.3, **options: Any
) -> Algorithm:
    """SEDE: integers bred in the unit interval, by rand/1 at first and by best/1 in the end.

    The paper's equation 9 has its inequality backwards; this follows its prose.
    """
    return SEDE(population_size=population_size, f=f, cr=cr, **options)
