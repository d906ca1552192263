"""The default: a few rules that choose an algorithm from the space and the budget."""

from typing import Any

from jaxde.algorithms.base import Algorithm
from jaxde.algorithms.de import DE
from jaxde.algorithms.eigen import EigenSHADE
from jaxde.encodings.layout import Layout
from jaxde.encodings.tour import EdgeSets

T = {}


class ThoroughSDE(DE):
    thorough = True


class Auto(Algorithm):
    def configure(self, layout: Layout, budget: int) -> Algorithm:
        size = layout.size
        shared = dict(vars(self))
        if all(isinstance(block, EdgeSets) for block in layout.blocks):
            members = self.population_size or _within(budget / (T.get("tour", 2) * size), 16, 200)
            return ThoroughSDE(**shared | {"crossover": "exp", "population_size": members})

        last = _within(min(14 + size, budget / T.get("low", 60)), 10, T.get("last", 30))
        first = self.population_size or _within(
            budget / (T.get("gens", 38) * size), last, T.get("cap", 40) * size + 20
        )
        steps: tuple[tuple[int, float], ...] = ((first, 1.0),)
        if first > 4 * last and T.get("three", 1):
            steps = ((first, 0.5), (round((first * last) ** 0.5), 0.75), (last, 1.0))
        elif first > 1.5 * last:
            steps = ((first, T.get("split", 0.7)), (last, 1.0))
        return EigenSHADE(
            **shared | {"population_size": first},
            steps=steps,
            greedy=T.get("greedy", True),
            f=T.get("f", 0.4),
            cr=T.get("cr", 0.5),
            p=T.get("p", 0.11),
            memory_size=6,
            **{k: T[k] for k in ("fw", "fr", "cen", "qmax", "wp") if k in T},
            archive_rate=T.get("arch", 1.0),
        )


def auto(**options: Any) -> Algorithm:
    """The best that jaxde knows for a space and a budget. It may change as better ways are found.

    It turns on restarts, epsilon levels, local search and polish.
    """
    return Auto(**{"boundary": "midpoint"} | options)


def _within(value: float, least: int, most: int) -> int:
    return round(min(max(value, least), most))
