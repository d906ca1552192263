"""The front door for several objectives."""

from collections.abc import Callable, Sequence
from typing import Any

from jaxde.api.solve import problem_options, solve
from jaxde.arrays import PyTree
from jaxde.objectives import UNCOUNTED
from jaxde.problem import Problem
from jaxde.search.fronts.front import Front


def pareto(
    objective: Callable[..., Any] | Problem,
    space: PyTree = None,
    *,
    maximize: bool | Sequence[bool] = False,
    objectives: int | Sequence[str] | None = None,
    **options: Any,
) -> Front:
    """Find the designs that no other beats in all the values of `objective(x, *args)`.

    Args:
        objective: Returns a vector or a tuple of two or more values. Or a `Problem`, with no space.
        space: As for `minimize`.
        maximize: Whether more is better: for all the objectives, or a flag for each.
        objectives: Their names, or their number. Without either, a host function shows it in its
            first values.
        options: As for `minimize`, but for `target`, `tolerance`, `restarts`, `polish` and
            `averaging`. The algorithm is `auto()`, `gde3()` or `moead()`, and its
            `population_size` is the most points on the front, by default up to 100.
    """
    own = problem_options(options)
    if not isinstance(objective, Problem):
        if space is None:
            raise TypeError("pareto needs a function and a space, or a jaxde.Problem")
        problem = Problem(objective, space, maximize=maximize, objectives=objectives, **own)
    elif own or space is not None or objectives is not None or maximize is not False:
        raise TypeError(
            "a Problem has its own space and objectives; pass only options of solve with it"
        )
    else:
        problem = objective
    front: Any = solve(problem.replace(objectives=problem.objectives or UNCOUNTED), **options)
    return front
