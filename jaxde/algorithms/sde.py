"""S-DE: set-based DE (Liu, Chen, Zhan, Lin, Gong and Zhang 2013).

Dimension j of a tour is the set of its edges at city j (`operators.tour_edges`). Classic DE then
keeps its form, with the paper's numbers on the left and the functions of `operators` on the right:

    (6)   v = x_r1 + F (x_r2 - x_r3)                      sets.set_mutation
    (7)   A - B = the edges of A that B lacks             set_difference
    (8)   F d = d with the chance F, else nothing         set_scale
    (9)   A + B = their union, for a second difference    set_union
    (10)  x + d = d, or x where d is empty                set_replace

A mutant is no tour, so crossover builds one (`build_tour`). From a random city, the first L steps
take the shortest edge that the mutant offers to an open city, and the rest one of the target's. If
there is none, a step goes to the nearest open city. L is geometric in CR (`exponential_mask`). The
better of trial and target survives (11, `select`). `encodings.tour.EdgeSets` joins these up.
"""

from typing import Any

from jaxde.algorithms.base import Algorithm
from jaxde.algorithms.de import de
from jaxde.arrays import Numeric


def sde(
    *, population_size: int = 40, f: Numeric = 0.5, cr: Numeric = 0.9, **options: Any
) -> Algorithm:
    """S-DE: DE/rand/1/exp on sets, above all the edge sets of tours.

    The paper gives no population size, and prints its selection rule backwards.
    """
    settings = {"crossover": "exp", "ordinal": "set", "binary": "set"} | options
    return de(population_size=population_size, f=f, cr=cr, **settings)
