"""BeDE: binary encoding DE (Deng, Zhao, Yang and Zhang 2011)."""

from typing import Any

from jaxde.algorithms.base import Algorithm
from jaxde.algorithms.de import de
from jaxde.pytree import Numeric


def bede(
    *, population_size: int = 50, f: Numeric = 1.0, cr: Numeric = 0.5, **options: Any
) -> Algorithm:
    """BeDE: DE/rand/1/bin on bits, where a result of -1 or 2 becomes 1 with its sigmoid."""
    return de(population_size=population_size, f=f, cr=cr, **options)
