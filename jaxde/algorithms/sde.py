"""S-DE: set-based DE (Liu, Chen, Zhan, Lin, Gong and Zhang 2013)."""

from typing import Any

from jaxde.algorithms.base import Algorithm
from jaxde.algorithms.de import de
from jaxde.pytree import Numeric


def sde(
    *, population_size: int = 40, f: Numeric = 0.5, cr: Numeric = 0.9, **options: Any
) -> Algorithm:
    """S-DE: DE/rand/1/exp on sets, above all the edge sets of tours.

    The paper gives no population size, and prints its selection rule backwards.
    """
    settings = {"crossover": "exp", "ordinal": "set", "binary": "set"} | options
    return de(population_size=population_size, f=f, cr=cr, **settings)
