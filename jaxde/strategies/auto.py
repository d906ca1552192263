"""The default: a recipe of strategies, chosen from the space and the budget."""

from typing import Any

from jaxde.algorithms.base import Algorithm
from jaxde.algorithms.fronts.hypervolume_de import HypervolumeDE
from jaxde.pytree import static
from jaxde.strategies import sizes
from jaxde.strategies.alternation import alternate
from jaxde.strategies.annealing import Annealing
from jaxde.strategies.base import Method
from jaxde.strategies.categories import EachCategory
from jaxde.strategies.context import Task
from jaxde.strategies.coordinate_search import CoordinateSearch
from jaxde.strategies.epsilon import EpsilonLevels
from jaxde.strategies.es import ES
from jaxde.strategies.local_search import LocalSearch
from jaxde.strategies.noise.averaging import Averaging
from jaxde.strategies.noise.es import NoisyES
from jaxde.strategies.noise.repeats import Repeats
from jaxde.strategies.polish import Polish
from jaxde.strategies.restarts import Restarts
from jaxde.strategies.stages import Stage


def recipe(task: Task, options: dict[str, Any], surrogate: bool) -> Method:
    """Wrappers that find nothing to do, such as local search without tours, drop out later."""
    if task.several:
        return EpsilonLevels(LocalSearch(HypervolumeDE(**options)))
    if sizes.suits_annealing(task.layout):
        de = sizes.classic_de(task, options)
        search = with_annealing(de, task, Annealing(greedy_from=sizes.greedy_from(task.layout)))
    else:
        de = sizes.success_rate_de(task, options, surrogate)
        if task.averaging and sizes.reals(task.layout):
            search = with_noisy_es(de)
        elif not task.averaging and sizes.suits_es(task.layout):
            es = ES(surrogate=surrogate and sizes.suits_model(task))
            search = with_es(de, es, sizes.head_start(task))
        else:
            search = EpsilonLevels(Restarts(EachCategory(LocalSearch(de))))
            search = Repeats(search) if task.averaging else search
    if task.averaging:
        return search if task.part else Averaging(search)
    return search if task.constrained else Polish(search)


def with_es(de: Any, es: ES, head_start: float) -> Method:
    """The evolution strategy settles smooth problems, and the coordinate search separable ones."""
    usual, late = ((7, 1), (7, 1)) if de.in_place else ((6, 2), (2, 6))
    usual, late = (dict(zip(("de", "es"), shares, strict=True)) for shares in (usual, late))
    # Where DE may never get a turn, its population might as well take the others' designs.
    ending: dict[str, Any] = {"refining": True, "shared": True}
    return alternate(
        de=EpsilonLevels(Restarts(EachCategory(LocalSearch(de)), patience=0)),
        es=es,
        coordinate_search=CoordinateSearch(),
        stages=[
            Stage({"es": 1}, until_stalled="es", at_most=head_start, shared=head_start >= 1),
            Stage(usual, until_stalled="es"),
            Stage({"coordinate_search": 1}, until_stalled="coordinate_search", at_most=0.2),
            Stage(usual, until_stalled="de"),
            Stage(late),
            Stage({"es": 1}, until_stalled="es", begins=de.shrinks_until, **ending),
            Stage({"coordinate_search": 1}, until_stalled="coordinate_search", **ending),
            Stage({"es": 1}, **ending),
        ],
    )


def with_noisy_es(de: Any) -> Method:
    """The evolution strategy takes over late, or once DE on reals alone has to repeat itself."""
    search = EpsilonLevels(Restarts(EachCategory(LocalSearch(de))))
    return alternate(
        de=Repeats(search, stalls_at=None if de.in_place else 2),
        es=NoisyES(),
        stages=[
            Stage({"de": 1}, until_stalled=None if de.in_place else "de"),
            Stage({"es": 1}, until_stalled="es", begins=de.shrinks_until),
            Stage({"de": 1}),
        ],
    )


def with_annealing(de: Algorithm, task: Task, annealing: Annealing) -> Method:
    """DE recombines what annealing finds, and tunes any other variables at the end."""
    mostly: dict[str, Any] = {"shares": {"de": 1, "annealing": 31}, "rewarded": "de"}
    stages, evenly = [Stage(**mostly, shared=True)], {"de": 1, "annealing": 1}
    if task.layout.tours_with_distances:
        first = sizes.FIRST_TOUR_GENERATIONS * (de.population_size or 0) / task.budget
        stages.insert(0, Stage(evenly, at_most=first, shared=True))
    if sizes.has_other_variables(task.layout):
        stages.append(Stage(evenly, begins=annealing.greedy_from, shared=True))
    turns = {"de": Restarts(LocalSearch(de)), "annealing": annealing}
    search = EpsilonLevels(alternate(**turns, stages=stages))
    return Repeats(search) if task.averaging else search


class Auto(Algorithm):
    """It stands for the `recipe` until the space and the budget are known."""

    surrogate: bool = static(default=True)

    def __post_init__(self) -> None:
        super().__post_init__()
        if not isinstance(self.surrogate, bool):
            raise TypeError(f"surrogate must be True or False, not {self.surrogate!r}")

    def _recipe(self, task: Task) -> Method:
        options = {name: value for name, value in vars(self).items() if name != "surrogate"}
        return recipe(task, options, self.surrogate)

    def _for_fronts(self) -> "Auto":
        # A front's ends mostly lie on bounds, and a tour's distances are one objective at most.
        boundary = "clip" if self.boundary == "redraw" else self.boundary
        return self.replace(boundary=boundary, edges=self.edges.replace("reduced", "random"))


def auto(**options: Any) -> Algorithm:
    """The best that jaxde knows for a space and a budget. It may change as better ways are found.

    It is a composition of strategies, which `result.algorithm` shows and lets you edit. It turns on
    restarts, epsilon levels, local search, polish and, under noise, averaging.

    Args:
        **options: `population_size` and the encoding options, as for any DE; and `surrogate`. On
            small budgets it fits a quadratic model, and `surrogate=False` saves that time, for a
            cheap objective.

    Example:
        >>> print(jaxde.minimize(f, space, algorithm=jaxde.auto(surrogate=False)).algorithm)
    """
    settings: dict[str, Any] = {"binary": "set", "edges": "reduced"}
    return Auto(**settings | options)
