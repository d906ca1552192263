"""A problem whose best design is known."""

from jaxde import Problem
from jaxde.pytree import PyTree, annotation


class SolvedProblem(Problem, kw_only=True):
    """`solution` is a design that attains the optimum."""

    solution: PyTree = annotation()
