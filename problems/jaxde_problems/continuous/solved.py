"""A problem whose best design is known."""

from jaxde import Problem
from jaxde.arrays import PyTree
from jaxde.pytree import annotation


class SolvedProblem(Problem, kw_only=True):
    """`solution` is a design that attains the optimum."""

    solution: PyTree = annotation()
