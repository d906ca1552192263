"""The DE variant that SciPy runs with `updating="deferred"`."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxde.algorithms.base import Algorithm, Population, Trials
from jaxde.arrays import Numeric, choose, take
from jaxde.checks import require_choice
from jaxde.encodings.base import Genes
from jaxde.operators.donors import sample_donors
from jaxde.operators.mutation import cast_roles, donor_count
from jaxde.operators.selection import best_index, better
from jaxde.pytree import static

_MUTATIONS = {
    "best1": "best/1",
    "best2": "best/2",
    "rand1": "rand/1",
    "rand2": "rand/2",
    "randtobest1": "rand-to-best/1",
    "currenttobest1": "current-to-best/1",
}
_STRATEGIES = {
    name + crossover: (mutation, crossover)
    for name, mutation in _MUTATIONS.items()
    for crossover in ("bin", "exp")
}


class Designs(NamedTuple):
    """Designs just as they were evaluated, and how far each exceeds each constraint."""

    x: Numeric
    excess: Numeric


class Memory(NamedTuple):
    """The engine knows only total violations, so `trials` is filled in before each `tell`."""

    members: Designs
    trials: Designs | None = None


class Dithered(Algorithm, kw_only=True):
    """Classic DE with one F for each generation. The best member is kept in the first row."""

    strategy: str = static()
    least_f: Numeric
    most_f: Numeric
    cr: Numeric

    @property
    def smallest_size(self) -> int:
        return donor_count(self.strategy) + 1

    def propose(
        self, key: jax.Array, population: Population, memory: Memory
    ) -> tuple[Genes, Memory]:
        dithering, choosing, masking, breeding = jax.random.split(key, 4)
        f = jax.random.uniform(dithering, minval=self.least_f, maxval=self.most_f)
        donors = sample_donors(choosing, population.rows, donor_count(self.strategy))
        base, differences = cast_roles(self.strategy, donors, 0, f)
        mask = self.mask(masking, self.cr, population)
        return population.breed(breeding, base, differences, mask), memory

    def survive(
        self, key: jax.Array, population: Population, trials: Trials, memory: Memory
    ) -> tuple[Population, Memory]:
        assert memory.trials is not None
        # Lampinen's rule: an infeasible trial may be worse than its target in no constraint.
        regresses = (memory.trials.excess > memory.members.excess).any(axis=1)
        stays = better(population.fitness, trials.fitness) | (regresses & trials.counted)
        genes, fitness, members = choose(
            stays,
            (population.genes, population.fitness, memory.members),
            (trials.genes, trials.fitness, memory.trials),
        )
        rows, best = jnp.arange(population.rows, dtype=jnp.int32), best_index(fitness)
        swapped = jnp.where(rows == 0, best, jnp.where(rows == best, 0, rows))
        genes, fitness, members = take((genes, fitness, members), swapped)
        return population.replace(genes=genes, fitness=fitness), Memory(members)


def dithered(strategy: Any, mutation: Any, recombination: float, rows: int) -> Dithered:
    """A callable strategy's trials take the place of those proposed, so any mutation will do."""
    name = "best1bin" if callable(strategy) else strategy
    require_choice("the mutation strategy", name, _STRATEGIES)
    f = np.ravel(mutation)
    if not (f.size and np.isfinite(f).all() and ((f >= 0) & (f < 2)).all()):
        raise ValueError(
            f"the mutation constant must be in [0, 2), or a (min, max) pair there, not {mutation}"
        )
    return Dithered(
        strategy=_STRATEGIES[name][0],
        crossover=_STRATEGIES[name][1],
        population_size=rows,
        least_f=f[:2].min(),
        most_f=f[:2].max(),
        cr=np.clip(recombination, 0, 1),
    )
