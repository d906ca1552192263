"""BeDE: binary encoding DE (Deng, Zhao, Yang and Zhang 2011).

Classic DE on bits, with the paper's numbers on the left and the functions of `operators` on the
right:

    (2)     h = x_r1 + F (x_r2 - x_r3)                               add_differences
    (5, 6)  h stays if it is 0 or 1; else it is 1 with the chance    semi_probability_mutation
            1 / (1 + exp(-h))
    (3)     u_j = h_j with the chance CR, and at one random j        binomial_mask
    (4)     the better of u and x survives                           select

`encodings.binary.Bits` joins these up. The knapsack's repair is `jaxde_problems.knapsack`'s.
"""

from typing import Any

from jaxde.algorithms.base import Algorithm
from jaxde.algorithms.de import de
from jaxde.arrays import Numeric


def bede(
    *, population_size: int = 50, f: Numeric = 1.0, cr: Numeric = 0.5, **options: Any
) -> Algorithm:
    """BeDE: DE/rand/1/bin on bits, where a result of -1 or 2 becomes 1 with its sigmoid."""
    return de(population_size=population_size, f=f, cr=cr, **options)
