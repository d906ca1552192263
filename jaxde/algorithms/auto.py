"""The default: a few rules that choose an algorithm from the space and the budget."""

import math
from typing import Any

import numpy as np

from jaxde.algorithms.base import Algorithm
from jaxde.algorithms.de import DE
from jaxde.algorithms.eigen import EigenSHADE
from jaxde.encodings.layout import Layout
from jaxde.encodings.sets import SetBased
from jaxde.encodings.tour import EdgeSets
from jaxde.ladder import round_down

_TOUR_POPULATIONS = (16, 44, 112, 200)


class Auto(Algorithm):
    def configure(self, layout: Layout, budget: int) -> Algorithm:
        options, size = dict(vars(self)), layout.size
        if all(isinstance(block, EdgeSets) for block in layout.blocks):
            members = min(_TOUR_POPULATIONS, key=lambda n: abs(math.log(n * 2 * size / budget)))
            options["population_size"] = self.population_size or min(members, max(4 * size, 16))
            options["crossover"] = "exp"
            return DE(**options)

        sets = sum(block.size for block in layout.blocks if isinstance(block, SetBased))
        if self.redraw is None and sets:
            options["redraw"] = min(0.1, 3 / sets)
        last = min(10 + 4 * math.sqrt(size), round_down(budget // 100))
        last, most = _within(last, 10, 40 if sets == size else 100), 40 * size + 20
        first = self.population_size or _within(budget / (42 * size), last, most)
        if self.population_size is None:
            options["population_size"], options["batch"] = _array_sizes(first, last, most)
            last = options["batch"]
        steps = [(first, 1.0)]
        if first > 4 * last:
            steps = [(first, 0.5), (round(math.sqrt(first * last)), 0.75), (last, 1.0)]
        elif first > 1.5 * last:
            steps = [(first, 0.7), (last, 1.0)]
        if self.population_size is None:
            steps += steps[-1:] * (3 - len(steps))  # So that their number is not compiled in.
        shade: dict[str, Any] = {"f": 0.4, "p": 0.11, "memory_size": 6, "archive_rate": 1.0}
        return EigenSHADE(**options, **shade, steps=np.array(steps))


def auto(**options: Any) -> Algorithm:
    """The best that jaxde knows for a space and a budget. It may change as better ways are found.

    It turns on restarts, epsilon levels, local search and polish.
    """
    settings: dict[str, Any] = {"boundary": "midpoint", "binary": "set"}
    return Auto(**settings | options)


def _array_sizes(first: int, last: int, most: int) -> tuple[int, int]:
    """Rows for the population and for a batch. A tenfold range of budgets meets four at most."""
    batches, batch = 1, last
    while batches * batch < first:
        # Each generation ranks all the rows, so beyond seven batches these grow too.
        batches, batch = (2 * batches + 1, batch) if batches < 7 else (batches + 1, 2 * batch)
    return min(batches, math.ceil(most / batch)) * batch, batch


def _within(value: float, least: int, most: int) -> int:
    return round(min(max(value, least), most))
