"""The default: a few rules that choose an algorithm from the space and the budget."""

import math
from typing import Any

from jaxde.algorithms.base import Algorithm
from jaxde.algorithms.de import DE
from jaxde.algorithms.eigen import EigenSHADE
from jaxde.encodings.layout import Layout
from jaxde.encodings.sets import SetBased
from jaxde.encodings.tour import EdgeSets


class ThoroughSDE(DE):
    thorough = True


class Auto(Algorithm):
    def configure(self, layout: Layout, budget: int) -> Algorithm:
        options, size = dict(vars(self)), layout.size
        if all(isinstance(block, EdgeSets) for block in layout.blocks):
            members = _within(min(budget / (2 * size), 4 * size), 16, 200)
            options["population_size"] = self.population_size or members
            options["crossover"] = "exp"
            return ThoroughSDE(**options)

        sets = sum(block.size for block in layout.blocks if isinstance(block, SetBased))
        if self.redraw is None and sets:
            options["redraw"] = min(0.1, 3 / sets)
        last = _within(min(10 + 4 * math.sqrt(size), budget / 100), 10, 40 if sets == size else 100)
        first = self.population_size or _within(budget / (42 * size), last, 40 * size + 20)
        # Each step costs a compilation, so a small fall takes fewer.
        steps: tuple[tuple[int, float], ...] = ((first, 1.0),)
        if first > 4 * last:
            steps = ((first, 0.5), (round(math.sqrt(first * last)), 0.75), (last, 1.0))
        elif first > 1.5 * last:
            steps = ((first, 0.7), (last, 1.0))
        options["population_size"] = first
        return EigenSHADE(**options, steps=steps, f=0.4, p=0.11, memory_size=6, archive_rate=1.0)


def auto(**options: Any) -> Algorithm:
    """The best that jaxde knows for a space and a budget. It may change as better ways are found.

    It turns on restarts, epsilon levels, local search and polish.
    """
    settings: dict[str, Any] = {"boundary": "midpoint", "binary": "set"}
    return Auto(**settings | options)


def _within(value: float, least: int, most: int) -> int:
    return round(min(max(value, least), most))
