"""From a user's options to a checked `Search`."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxde.algorithms.annealed import AnnealedDE
from jaxde.algorithms.auto import Auto, auto, for_noise
from jaxde.algorithms.base import Algorithm
from jaxde.algorithms.de import DE
from jaxde.algorithms.fronts.hypervolume_de import HypervolumeDE
from jaxde.algorithms.success_rate import SuccessRateDE
from jaxde.api.designs import design_rows
from jaxde.api.fronts import ONLY_FOR_ONE, fitting, refuse_for_fronts
from jaxde.arrays import Numeric, PyTree, array_module, default_float, is_traced, row_count
from jaxde.checks import require_count, require_range
from jaxde.encodings.layout import Layout, make_layout
from jaxde.encodings.tour import EdgeSets
from jaxde.evaluation.arguments import hashable
from jaxde.ladder import round_up
from jaxde.pytree import is_built_in
from jaxde.search.fronts.search import FrontSearch
from jaxde.search.parts.annealing import Annealing
from jaxde.search.parts.base import Part
from jaxde.search.parts.categories import Categories
from jaxde.search.parts.epsilon import Epsilon
from jaxde.search.parts.local_search import LocalSearch
from jaxde.search.parts.noise.estimates import Estimates
from jaxde.search.parts.noise.repeats import Repeats
from jaxde.search.parts.noise.rescaled import Rescaled
from jaxde.search.parts.observer import Observer
from jaxde.search.parts.portfolio import Portfolio
from jaxde.search.parts.resolution import Resolution
from jaxde.search.parts.restarts import Restarts
from jaxde.search.parts.spared import Spared
from jaxde.search.parts.stopping import Stopping
from jaxde.search.record import history_marks
from jaxde.search.search import Choices, Search
from jaxde.storage.recipe import rebuilt
from jaxde.storage.saved import Saved
from jaxde.storage.settings import REFINEMENTS, algorithm_settings

# Up to here, all budgets share a history of `history_size` entries, of which some use only a part.
_MOST_SPARE_ENTRIES = 1024


class Method(NamedTuple):
    """How a space is to be searched, whatever the functions."""

    layout: Layout
    algorithm: Algorithm
    max_evaluations: int
    x0: PyTree
    choices: Choices
    marks: np.ndarray | None


def choose_method(
    space: PyTree,
    algorithm: Algorithm | None,
    max_evaluations: int | None,
    x0: PyTree,
    history_size: int | None,
    saved: Saved | None = None,
    noisy: bool = False,
    several: bool = False,
    **switches: Any,
) -> Method:
    """`several` is for several objectives, and `switches` are for the refinements.

    A `saved` job decides what the user leaves open.
    """
    algorithm = auto() if algorithm is None else algorithm
    if not isinstance(algorithm, Algorithm):
        raise TypeError(f"algorithm must be made by a call such as jaxde.de(), not {algorithm!r}")
    automatic, recipe = isinstance(algorithm, Auto), saved.header["recipe"] if saved else {}
    defaults = dict.fromkeys(REFINEMENTS, automatic) | {"averaging": automatic and noisy}
    if several:
        refuse_for_fronts(**{name: switches.get(name) for name in ONLY_FOR_ONE})
        defaults |= dict.fromkeys(ONLY_FOR_ONE, False)
    if recipe and automatic and recipe["automatic"] and _could_choose(algorithm, recipe, several):
        algorithm, defaults = rebuilt(recipe["algorithm"]), recipe
    grows = automatic and algorithm.population_size is None
    algorithm = fitting(algorithm, several)

    chosen = {name: _switch(name, switches.get(name), defaults[name]) for name in REFINEMENTS}

    layout = make_layout(space, algorithm)
    budget = _default_budget(layout) if max_evaluations is None else max_evaluations
    budget = require_count("max_evaluations", budget, 1)
    x0 = None if x0 is None else design_rows(x0, space, layout, "x0")
    designs = 0 if x0 is None else row_count(x0)
    algorithm = _configured(algorithm, layout, budget, designs, chosen["averaging"], grows)
    history_size = None if history_size is None else require_count("history_size", history_size, 1)
    choices = Choices(automatic, history_size=history_size, **chosen)
    marks = saved.marks_for(budget, history_size) if saved else None
    return Method(layout.redrawing(algorithm.redraw), algorithm, budget, x0, choices, marks)


def make_search(
    method: Method,
    dtype: np.dtype,
    *,
    target: Numeric | None = None,
    tolerance: Numeric | None = None,
    maximize: Any = False,
    observe: Callable[..., Any] | None = None,
    reserved: int = 0,
    aux: PyTree = None,
    constrained: bool = True,
    equalities: bool = False,
    repairs: bool = False,
    feasible_only: bool = False,
) -> Search:
    """`reserved` evaluations are left for the polish. For a front, `maximize` is a tuple."""
    layout, algorithm, most, x0, choices, marks = method
    schedule = algorithm.schedule(most - reserved)
    if marks is None:
        marks = history_marks(schedule, most, choices.history_size)
    if several := isinstance(maximize, tuple):
        refuse_for_fronts(target=target, tolerance=tolerance)
    if target is not None:
        target = _signed_target(target, maximize, dtype)
    if tolerance is not None:
        tolerance = _scalar("tolerance", tolerance, low=0).astype(default_float())
    return (FrontSearch if several else Search)(
        layout=layout,
        algorithm=_with_float_leaves(algorithm),
        schedule=schedule,
        stopping=Stopping(target, tolerance),
        refinements=_refinements(
            method, observe, tolerance is not None and dtype.kind == "f", feasible_only
        ),
        x0=x0,
        aux=aux,
        max_evaluations=np.int32(most),
        budget=np.int32(most - reserved),
        marks=_padded(marks, choices.history_size),
        choices=choices,
        maximize=maximize if several else bool(maximize),
        constrained=constrained,
        equalities=equalities,
        repairs=repairs,
        dtype=dtype,
    )


def _refinements(
    method: Method, observe: Any, rounded: bool, feasible_only: bool
) -> tuple[Part, ...]:
    """Local search judges trials before epsilon forgives them, and noise's parts go outermost."""
    if observe is not None and not callable(observe):
        raise TypeError(f"observe must be a function of one View, not {observe!r}")
    layout, choices = method.layout, method.choices
    helped = isinstance(method.algorithm, SuccessRateDE) and method.algorithm.portfolio
    portfolio = helped and not choices.averaging
    wanted = (
        rounded and Resolution(),
        feasible_only and Spared(),
        choices.local_search and layout.tours_with_distances and LocalSearch(),
        choices.epsilon and Epsilon(),
        choices.restarts and isinstance(method.algorithm, SuccessRateDE) and Categories.of(layout),
        portfolio and Portfolio(),
        isinstance(method.algorithm, AnnealedDE) and Annealing(),
        observe is not None and Observer(hashable(observe)),
        choices.restarts and Restarts(patience=0 if portfolio else 1),
        choices.averaging and Repeats(),
        choices.averaging and helped and Rescaled(),
        choices.averaging and Estimates(),
    )
    return tuple(part for part in wanted if isinstance(part, Part))


def _could_choose(algorithm: Algorithm, recipe: dict[str, Any], several: bool) -> bool:
    """Whether the recipe has all that the user set in this `auto()`."""
    plain, saved = algorithm_settings(auto()), recipe["algorithm"] | recipe.get("as_given", {})
    if several != (saved["name"] == HypervolumeDE.__name__):
        return False
    saved["surrogate"] = saved.get("modelled", False)
    given = algorithm_settings(algorithm).items()
    return recipe["complete"] and all(value in (plain[name], saved[name]) for name, value in given)


def _configured(
    algorithm: Algorithm, layout: Layout, budget: int, designs: int, noisy: bool, grows: bool
) -> Algorithm:
    """With a population that has room for the given designs."""
    chosen = algorithm.configure(layout, budget)
    if noisy and isinstance(algorithm, Auto):
        chosen = for_noise(chosen, layout, budget)
    if designs <= (size := int(chosen.schedule(budget).size_at(0))):
        return chosen
    if grows:
        larger = algorithm.replace(population_size=designs)
        return _configured(larger, layout, budget, designs, noisy, False)
    raise ValueError(f"x0 must hold 1 to {size} designs, not {designs}")


def _padded(marks: np.ndarray, history_size: int | None) -> np.ndarray:
    size = min(
        max(round_up(len(marks)), _MOST_SPARE_ENTRIES * bool(history_size)),
        history_size or math.inf,
    )
    return np.pad(marks, (0, int(size) - len(marks)), mode="edge")


def _default_budget(layout: Layout) -> int:
    """10,000, and 2,000 for each dimension or 200 for each city; at most a million."""
    shares = (
        200 * getattr(b, "cities", b.size) if isinstance(b, EdgeSets) else 2_000 * b.size
        for b in layout.blocks
    )
    return min(10_000 + sum(shares), 1_000_000)


def _switch(name: str, value: Any, default: bool) -> bool:
    if value is not None and not isinstance(value, bool | np.bool):
        raise TypeError(f"{name} must be True, False or None, not {value!r}")
    return default if value is None else bool(value)


def _scalar(name: str, value: Numeric, low: float = -math.inf) -> Any:
    require_range(name, value, low)
    if np.ndim(value):
        raise ValueError(
            f"{name} must be one number, not of shape {np.shape(value)}; sweep by vmap"
        )
    return array_module(value).asarray(value)


def _with_float_leaves(algorithm: Algorithm) -> Algorithm:
    """So that `f=1`, `f=0.5` and an array all share one compiled program."""

    def as_float(path: Any, leaf: Numeric) -> Numeric:
        array, name = array_module(leaf).asarray(leaf), path[0].name
        pair = len(path) > 1 and not (name == "f" and isinstance(algorithm, DE))
        if name in ("f", "cr") and (array.ndim or (pair and is_built_in(algorithm))):
            raise ValueError(
                f"{name} must be one number; to sweep it, use jax.vmap, and to dither F, "
                "jaxde.de(f=(0.5, 1))"
            )
        return array if array.ndim else array.astype(default_float())

    return jax.tree.map_with_path(as_float, algorithm)


def _signed_target(target: Numeric, maximize: bool, dtype: np.dtype) -> Numeric:
    target = _scalar("target", target)
    target = target.astype(float) if target.dtype.kind == "u" else target
    signed = -target if maximize else target
    if dtype.kind == "i" and not (is_traced(target) and target.dtype.kind == "i"):
        xp, limit = array_module(target), 0.99 * np.iinfo(dtype).max
        signed = xp.floor(xp.clip(signed, -limit, limit))
    return signed.astype(dtype)
