"""The tuned rules behind `auto()`: which methods suit a space, and how large they are."""

import math
from typing import Any

from jaxde.algorithms.base import Algorithm
from jaxde.algorithms.coordinates import changeable
from jaxde.algorithms.de import DE
from jaxde.algorithms.fronts.hypervolume_de import HypervolumeDE
from jaxde.algorithms.success_rate import SuccessRateDE
from jaxde.checks import DefaultStr
from jaxde.encodings.binary import Bits
from jaxde.encodings.layout import Layout, is_real
from jaxde.encodings.moving import Moving
from jaxde.encodings.real import Coordinates
from jaxde.encodings.sets import SetBased
from jaxde.ladder import round_down
from jaxde.operators.fronts.pairs import MOST_ROWS
from jaxde.pytree import is_built_in
from jaxde.strategies.annealing import GREEDY_FROM, POPULATION_SIZE
from jaxde.strategies.context import Task
from jaxde.strategies.fits.levenberg_marquardt import MOST_DESCENTS
from jaxde.strategies.matrix_adaptation import MOST_CORRELATED
from jaxde.strategies.surrogate.strategy import MOST_AT_ONCE

_FIRST_TOUR_GENERATIONS = 40
_BOUNDED_WALK = 20
_TOUR_POPULATIONS = (16, 44, 112, 200)
# Beside discrete variables, fewer reals than this gain nothing from an evolution strategy.
_FEW_REALS = 5
# Budgets that are worth a quadratic model, whose generations take many times as long.
_FEW_PER_DIMENSION, _FEW = 500, 6000
# The first population has a member for each so many evaluations per dimension.
_PER_MEMBER, _PER_MEMBER_IF_MIXED = 13, 22
# The shares of the budget after which the best design is only refined.
_REFINING, _REFINING_BESIDE_ORDERS = 0.95, 0.75
_REFINING_UNDER_NOISE, _REFINING_DISCRETE_UNDER_NOISE = 0.6, 0.8
# Shares of the budget for the first evolution strategy. Above the most, DE would get too little.
_LEAST_HEAD_START, _MOST_HEAD_START, _HEAD_START_IF_MIXED = 0.1, 0.4, 0.03
# Above this, a dense Hessian and Jacobian take too long.
MOST_DIFFERENTIATED = 200
_MOST_FITTED = 1000
_ROUNDS_OF_DESCENTS = 8
# `Surrogate` is for so many dimensions, and so many evaluations for each worker and in all.
_MOST_MODELLED, _FEW_GENERATIONS, _MOST_WITH_SURROGATE = 30, 100, 2000
_ASYNCHRONOUS_ROUNDS = 3
# The members of a front, and the largest budget for each.
_FRONT_SIZES = {20: 600, 50: 1500, 100: math.inf}
_DESCENTS_IN_PLACE_OF_DE = {"patience": 30, "share": 0.8, "at_once": 1}


def reals(layout: Layout) -> int:
    return sum(
        own.size for own in layout.stacks if isinstance(p := own.encoding, Coordinates) and p.merges
    )


def suits_annealing(layout: Layout) -> bool:
    """Tours alone, or else mostly orders and subsets with no distances to go by."""
    if layout.tours_with_distances:
        return len(layout.tours_with_distances) == len(layout.blocks)
    mostly = 2 * layout.size_of(Moving) >= layout.size and reals(layout) < _FEW_REALS
    return mostly and all(map(is_built_in, layout.blocks))


def suits_es(layout: Layout) -> bool:
    return reals(layout) >= min(layout.size, _FEW_REALS)


def suits_surrogate(task: Task, derivatives: bool) -> bool:
    """With derivatives from JAX, descents do better still. A campaign has no hurry."""
    layout, plain = task.layout, not (task.averaging or task.residuals or task.feasible_only)
    simple = all(is_real(block) or isinstance(block, SetBased | Bits) for block in layout.blocks)
    simple &= all(map(is_built_in, layout.kinds)) and layout.size <= _MOST_MODELLED
    descends = derivatives and task.differentiable and not task.several
    descends &= layout.continuous.size == layout.size
    few = task.budget <= min(_FEW_GENERATIONS * max(task.workers, 4), _MOST_WITH_SURROGATE)
    few |= task.asynchronous and task.workers == 1
    return plain and simple and few and not (descends or task.part or task.improves)


def surrogate_batch(task: Task) -> int:
    return 1 if task.asynchronous else min(task.workers, MOST_AT_ONCE)


def for_workers(batch: int, task: Task) -> int:
    """Whole rounds of calls. If those are asynchronous, enough that most come back in time."""
    if task.asynchronous:
        return max(batch, _ASYNCHRONOUS_ROUNDS * task.workers)
    return -(-batch // task.workers) * task.workers


def hypervolume_de(task: Task, options: dict[str, Any]) -> HypervolumeDE:
    """A small budget cannot fill a large front."""
    given = options["population_size"]
    size = given or next(size for size, most in _FRONT_SIZES.items() if task.budget <= most)
    de: Any = (
        HypervolumeDE(**options).replace(population_size=size).configure(task.layout, task.budget)
    )
    if task.workers == 1 or given:
        return de
    batch = min(for_workers(de.batch, task), MOST_ROWS // 4)
    return de.replace(batch=batch, population_size=-(-size // batch) * batch)


def suits_model(task: Task) -> bool:
    size = task.layout.size
    few = task.budget <= min(_FEW_PER_DIMENSION * size, _FEW) and size <= MOST_CORRELATED
    return few and suits_es(task.layout)


def suits_derivatives(task: Task) -> bool:
    known = task.constraint_values and not (task.feasible_only or task.averaging)
    return known and 0 < task.layout.continuous.size <= MOST_DIFFERENTIATED


def suits_hopping(task: Task) -> bool:
    plain = task.descends and not (task.constrained or task.averaging)
    plain &= task.workers <= 2 * (task.layout.continuous.size + 1)  # Or most would be idle.
    return plain and task.layout.continuous.size >= min(task.layout.size, _FEW_REALS)


def suits_differences(task: Task) -> bool:
    """For hopping. On a budget that is too small for DE, the evolution strategy needs it all."""
    return not suits_model(task) and head_start(task) < 1


def suits_fitting(task: Task) -> bool:
    usable = task.residuals and not (task.averaging or task.feasible_only)
    return usable and 0 < task.layout.continuous.size <= _MOST_FITTED


def descents(task: Task) -> dict[str, Any]:
    """On a budget that is too small for DE, they may have nearly all of it."""
    period = max(round(task.budget / (_ROUNDS_OF_DESCENTS * _trials(task))), 1)
    return {"period": period} | (_DESCENTS_IN_PLACE_OF_DE if head_start(task) >= 1 else {})


def has_other_variables(layout: Layout) -> bool:
    return layout.has_box or changeable(layout)


def greedy_from(layout: Layout) -> float:
    return _REFINING_BESIDE_ORDERS if layout.has_box else GREEDY_FROM


def head_start(task: Task) -> float:
    """As a share of the budget: about what a covariance takes to learn, or else all of it."""
    if reals(task.layout) < (size := task.layout.size):
        return _HEAD_START_IF_MIXED
    needed = max(25 * size * (size + 7) / task.budget, _LEAST_HEAD_START)
    return 1.0 if needed > _MOST_HEAD_START else round(needed, 4)


def tour_start(task: Task, de: Algorithm) -> float:
    """The share of the budget in which S-DE, with its greedy tours, has every other turn."""
    return round(_FIRST_TOUR_GENERATIONS * (de.population_size or 0) / task.budget, 4)


def classic_de(task: Task, options: dict[str, Any]) -> DE:
    """The partner of annealing. For tours it is S-DE."""
    size, given = task.layout.size, options["population_size"]
    if not task.layout.tours_with_distances:
        return DE(**options).replace(population_size=given or for_workers(POPULATION_SIZE, task))
    members = min(_TOUR_POPULATIONS, key=lambda n: abs(math.log(n * 2 * size / task.budget)))
    members = given or for_workers(min(members, max(4 * size, 16)), task)
    crossover = "exp" if isinstance(options["crossover"], DefaultStr) else options["crossover"]
    # Short walks untangle random tours more slowly, and catch up within so many generations.
    walk = options["bounded_walk"] or (_BOUNDED_WALK if task.budget >= members * size else None)
    return DE(**options).replace(population_size=members, crossover=crossover, bounded_walk=walk)


def success_rate_de(task: Task, options: dict[str, Any], surrogate: bool) -> SuccessRateDE:
    layout, budget, options = task.layout, task.budget, dict(options)
    size, mixed, sets = layout.size, reals(layout) < layout.size, layout.size_of(SetBased)
    if options["redraw"] is None and sets:
        options["redraw"] = min(0.1, 3 / sets)
    batch = first = options["population_size"]
    if batch is None:
        trials, most = _trials(task), 20 * size + 20
        least = 6 if surrogate and suits_model(task) else 10
        batch = for_workers(_within(trials, least, 40 if sets == size else 100), task)
        most = max(most, batch)
        per_member = _PER_MEMBER_IF_MIXED if mixed else _PER_MEMBER
        first = _within(budget / (per_member * size), batch, most)
        options["population_size"] = batch * min(_batches(first / batch), math.ceil(most / batch))
        if task.designs > batch:  # A member leaves in each generation, and none of these may.
            first = max(first, task.designs + math.ceil(task.designs / batch))
            options["population_size"] = max(options["population_size"], -(-first // batch) * batch)
    until = _REFINING
    if task.averaging:
        until = _REFINING_UNDER_NOISE if reals(layout) else _REFINING_DISCRETE_UNDER_NOISE
    if task.averaging and head_start(task) >= 1:
        options["population_size"], first, until = batch, batch, 0.0
    return SuccessRateDE(
        **options, batch=batch, first_size=first, in_place=mixed, shrinks_until=until
    )


def _trials(task: Task) -> float:
    """From a start, on a budget that is too small for DE, they are as few as CMA-ES has."""
    size, warm = task.layout.size, task.designs or task.layout.has_guess
    if suits_fitting(task) and not task.constrained:  # As many as it has descents.
        return MOST_DESCENTS
    few = warm and size > MOST_CORRELATED and head_start(task) >= 1
    return min(
        4 + 3 * math.log(size) if few else 10 + 4 * math.sqrt(size), round_down(task.budget // 100)
    )


def _batches(least: float) -> int:
    """1, 3, 7, 15, ...: a tenfold range of budgets meets four of these at most."""
    return 2 ** math.ceil(math.log2(least + 1)) - 1


def _within(value: float, least: int, most: int) -> int:
    return round(min(max(value, least), most))
