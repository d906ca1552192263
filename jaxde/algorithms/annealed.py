"""The DE behind `auto()` for orders, tours and subsets, which takes turns with annealing."""

from jaxde.algorithms.de import DE
from jaxde.arrays import Numeric


class AnnealedDE(DE, kw_only=True):
    """See `search.parts.annealing`.

    Attributes:
        cycles: How often the annealing begins afresh.
        searching: The share of the budget after which the best design is only refined.
    """

    cycles: Numeric
    searching: Numeric
