"""Classic DE (Storn and Price 1997)."""

from typing import Any

import jax

from jaxde.algorithms.base import Algorithm, Population
from jaxde.arrays import Numeric, default_float
from jaxde.checks import require_range
from jaxde.encodings.base import Genes
from jaxde.operators.bits import unit
from jaxde.operators.donors import sample_donors
from jaxde.operators.mutation import cast_roles, donor_count
from jaxde.pytree import static


class DE(Algorithm, kw_only=True):
    strategy: str = static(default="rand/1")
    f: Numeric = 0.5
    cr: Numeric = 0.9

    def __post_init__(self) -> None:
        donor_count(self.strategy)
        super().__post_init__()
        if isinstance(self.f, list | tuple):
            if len(self.f) != 2:
                raise ValueError(f"f must be a number or a (low, high) pair, not {self.f}")
            vars(self).update(f=tuple(self.f))
        require_range("f", self.f, 0, 2)
        require_range("cr", self.cr, 0, 1)

    @property
    def smallest_size(self) -> int:
        return donor_count(self.strategy) + 1

    def propose(self, key: jax.Array, population: Population, memory: None) -> tuple[Genes, None]:
        choosing, masking, breeding = jax.random.split(key, 3)
        donors = sample_donors(choosing, population.rows, donor_count(self.strategy))
        f = self.f
        if isinstance(f, tuple | list):
            f = f[0] + (f[1] - f[0]) * unit(jax.random.fold_in(key, 0), (), default_float())
        base, differences = cast_roles(self.strategy, donors, population.best, f)
        mask = self.mask(masking, self.cr, population)
        return population.breed(breeding, base, differences, mask), memory

    def figures(self, population: Population, memory: None) -> dict[str, Numeric]:
        dithered = isinstance(self.f, tuple | list)
        return {"f": sum(self.f) / 2 if dithered else self.f, "cr": self.cr}


def de(
    strategy: str = "rand/1",
    crossover: str = "bin",
    *,
    population_size: int | None = None,
    f: Numeric = 0.5,
    cr: Numeric = 0.9,
    **options: Any,
) -> Algorithm:
    """Classic DE. With "rand/1" the mutant is `x_r1 + f * (x_r2 - x_r3)`.

    With `f=(low, high)`, each generation draws its own F from that range, as in SciPy.
    The population has ten members for each dimension by default, from 20 to 100. `options` are
    the fields that all algorithms share, such as `boundary` and `start`.
    """
    return DE(
        strategy=strategy,
        crossover=crossover,
        population_size=population_size,
        f=f,
        cr=cr,
        **options,
    )
