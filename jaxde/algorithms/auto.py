"""The default: a few rules that choose an algorithm from the space and the budget."""

import math
from typing import Any

from jaxde.algorithms.annealed import AnnealedDE
from jaxde.algorithms.base import Algorithm
from jaxde.algorithms.matrix_adaptation import MOST_CORRELATED
from jaxde.algorithms.success_rate import SuccessRateDE
from jaxde.encodings.layout import Layout
from jaxde.encodings.moving import Moving
from jaxde.encodings.real import Coordinates
from jaxde.encodings.sets import SetBased
from jaxde.ladder import round_down
from jaxde.pytree import is_built_in, static

_TOUR_POPULATIONS = (16, 44, 112, 200)
# Beside discrete variables, fewer reals than this gain nothing from an evolution strategy.
_FEW_REALS = 5
_ANNEALED_POPULATION = 16
# From here on, a larger budget makes cycles longer as well as more.
_MANY_CYCLES = 6
# Budgets that are worth a quadratic model, whose generations take many times as long.
_FEW_PER_DIMENSION, _FEW = 500, 6000


class Auto(Algorithm):
    surrogate: bool = static(default=True)

    def __post_init__(self) -> None:
        super().__post_init__()
        if not isinstance(self.surrogate, bool):
            raise TypeError(f"surrogate must be True or False, not {self.surrogate!r}")

    def configure(self, layout: Layout, budget: int) -> Algorithm:
        options = {name: value for name, value in vars(self).items() if name != "surrogate"}
        if len(layout.tours_with_distances) == len(layout.blocks):
            return _for_tours(options, layout, budget)
        if _is_mostly_orders(layout):
            options["population_size"] = self.population_size or _ANNEALED_POPULATION
            searching = 0.75 if layout.has_box else 0.93
            return AnnealedDE(**options, cycles=_cycles(layout, budget), searching=searching)
        return _for_vectors(options, layout, budget, self.surrogate)


def auto(**options: Any) -> Algorithm:
    """The best that jaxde knows for a space and a budget. It may change as better ways are found.

    It turns on restarts, epsilon levels, local search, polish and, under noise, averaging. On small
    budgets it fits a quadratic model; `surrogate=False` saves that time, for a cheap objective.
    """
    settings: dict[str, Any] = {"binary": "set", "edges": "reduced"}
    return Auto(**settings | options)


def for_noise(chosen: Algorithm, layout: Layout, budget: int) -> Algorithm:
    """What `auto()` has chosen, but leaving more of the budget to refine the reals."""
    if not isinstance(chosen, SuccessRateDE):
        return chosen
    chosen = chosen.replace(portfolio=_reals(layout) > 0, modelled=False)
    if chosen.head_start >= budget:
        return chosen.replace(population_size=chosen.batch, first_size=chosen.batch, searching=0.0)
    return chosen.replace(searching=0.6 if chosen.portfolio else 0.8)


def _for_tours(options: dict[str, Any], layout: Layout, budget: int) -> Algorithm:
    members = min(_TOUR_POPULATIONS, key=lambda n: abs(math.log(n * 2 * layout.size / budget)))
    members = options["population_size"] or min(members, max(4 * layout.size, 16))
    options |= {"population_size": members, "crossover": "exp"}
    return AnnealedDE(**options, cycles=_cycles(layout, budget), searching=0.93)


def _is_mostly_orders(layout: Layout) -> bool:
    """Or subsets, with no distances to go by."""
    if layout.tours_with_distances or not all(map(is_built_in, layout.blocks)):
        return False
    return 2 * layout.size_of(Moving) >= layout.size and _reals(layout) < _FEW_REALS


def _for_vectors(
    options: dict[str, Any], layout: Layout, budget: int, surrogate: bool
) -> Algorithm:
    size, reals, sets = layout.size, _reals(layout), layout.size_of(SetBased)
    if options["redraw"] is None and sets:
        options["redraw"] = min(0.1, 3 / sets)
    portfolio = reals >= min(size, _FEW_REALS)
    few = budget <= min(_FEW_PER_DIMENSION * size, _FEW) and size <= MOST_CORRELATED
    modelled = surrogate and portfolio and few
    batch = first = options["population_size"]
    if batch is None:
        trials, most = min(10 + 4 * math.sqrt(size), round_down(budget // 100)), 20 * size + 20
        batch = _within(trials, 6 if modelled else 10, 40 if sets == size else 100)
        first = _within(budget / ((13 if reals == size else 22) * size), batch, most)
        options["population_size"] = batch * min(_batches(first / batch), math.ceil(most / batch))
    return SuccessRateDE(
        **options,
        batch=batch,
        first_size=first,
        in_place=reals < size,
        portfolio=portfolio,
        modelled=modelled,
        searching=0.95,
        head_start=_head_start(size, budget) if reals == size else 0.03 * budget,
        turns=2 if reals == size else 1,
        late_turns=6 if reals == size else 1,
    )


def _reals(layout: Layout) -> int:
    return sum(p.size for p in layout.parts if isinstance(p, Coordinates) and p.merges)


def _cycles(layout: Layout, budget: int) -> int:
    """As many as there is time for. The more designs there are, the slower each must cool."""
    blocks = layout.blocks_of(Moving).values()
    needed = sum(block.log_count for block in blocks) ** 3 / 10
    fitting = budget / max(needed, 10 * sum(block.neighbours for block in blocks), 500)
    return max(int(min(fitting, math.sqrt(_MANY_CYCLES * fitting)) + 0.2), 1)


def _batches(least: float) -> int:
    """1, 3, 7, 15, ...: a tenfold range of budgets meets four of these at most."""
    return 2 ** math.ceil(math.log2(least + 1)) - 1


def _head_start(size: int, budget: int) -> float:
    """About what a covariance takes to learn. If that leaves DE too little, DE gets none."""
    needed = max(25 * size * (size + 7), 0.1 * budget)
    return budget if needed > 0.4 * budget else needed


def _within(value: float, least: int, most: int) -> int:
    return round(min(max(value, least), most))
