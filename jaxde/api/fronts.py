"""What several objectives mean for the options."""

from typing import Any

from jaxde.objectives import UNCOUNTED
from jaxde.problem import Problem
from jaxde.storage.saved import Saved

ONLY_FOR_ONE = ("restarts", "polish", "averaging")


def refuse_for_fronts(**options: Any) -> None:
    for name, value in options.items():
        if value is not None and value is not False:
            advice = "; a front ends at max_evaluations, time_limit or a callback's word"
            raise ValueError(f"{name} is for one objective{advice * (name not in ONLY_FOR_ONE)}")


def counted_as_saved(problem: Problem, saved: Saved | None) -> Problem:
    """With the number of objectives that a saved job had, if the problem leaves that open."""
    senses = saved and saved.header.get("identity", {}).get("maximize")
    known = problem.objectives == UNCOUNTED and isinstance(senses, list)
    return problem.replace(objectives=len(senses)) if known else problem  # type: ignore[arg-type]


def senses(maximize: Any, count: int) -> tuple[bool, ...]:
    return maximize if isinstance(maximize, tuple) else (bool(maximize),) * count
