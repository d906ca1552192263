"""The kinds of variable whose entries depend on each other: orders, subsets and shares."""

import operator
from typing import Any

import numpy as np

from jaxde.pytree import Numeric, array_module, is_traced, static
from jaxde.space.variables import Shape, Variable, as_numbers, as_shape, check_finite


class Permutation(Variable):
    """An order of the numbers from 0 to n - 1, where places or precedence matter.

    Use it for schedules and assignments. If the cost is in who follows whom, use `Tour`.
    """

    shape: Shape = static()

    def __init__(self, n: int):
        vars(self).update(shape=(_whole(n, "the number of items"),))

    def check(self) -> None:
        if self.shape[0] < 1:
            raise ValueError("a permutation needs at least one item")

    def check_value(self, value: np.ndarray) -> None:
        if not np.array_equal(np.sort(value), np.arange(self.shape[0])):
            raise ValueError(f"a permutation must list each of 0 to {self.shape[0] - 1} once")


class Tour(Variable):
    """An order of cities, given a square matrix of distances or just their number.

    The objective gets a permutation. The distances only guide the search: what a tour costs is
    for the objective to say. In a `directed` tour the edges a-b and b-a differ. That is the
    default for an asymmetric matrix; a traced matrix cannot be inspected, so say it yourself.

    With `start` or `end`, that city is first or last in the permutation. Unless it is `closed`,
    the search takes it that there is no leg from the last city back to the first.
    """

    distances: Numeric | None
    shape: Shape = static()
    directed: bool = static()
    start: int | None = static()
    end: int | None = static()
    closed: bool = static()

    def __init__(
        self,
        distances: Numeric,
        *,
        directed: bool | None = None,
        start: int | None = None,
        end: int | None = None,
        closed: bool = True,
    ):
        matrix = as_numbers(distances)
        if matrix.ndim == 0:
            matrix, shape = None, as_shape(distances)
        else:
            shape, matrix = matrix.shape[:1], _with_finite_diagonal(matrix)
            if directed is None and not is_traced(matrix):
                directed = not np.array_equal(matrix, matrix.T)
        vars(self).update(
            distances=matrix, shape=shape, directed=bool(directed), closed=bool(closed)
        )
        for name, city in (("start", start), ("end", end)):
            vars(self)[name] = None if city is None else _whole(city, name)

    @property
    def has_ends(self) -> bool:
        return not (self.closed and self.start is None and self.end is None)

    def check(self) -> None:
        if self.shape[0] < 1:
            raise ValueError("a tour needs at least one city")
        for name, city in (("start", self.start), ("end", self.end)):
            if city is not None and not 0 <= city < self.shape[0]:
                raise ValueError(f"{name} is {city}, but the cities are 0 to {self.shape[0] - 1}")
        if self.start == self.end is not None and not self.closed and self.shape[0] > 1:
            raise ValueError("a route that ends where it starts is closed; give just its start")
        if self.distances is None:
            return
        if self.distances.shape != self.shape * 2:
            raise ValueError(f"the distances must be a square matrix, not {self.distances.shape}")
        check_finite(self.distances, "a distance")

    def check_value(self, value: np.ndarray) -> None:
        if not np.array_equal(np.sort(value), np.arange(self.shape[0])):
            raise ValueError(f"a tour must list each city from 0 to {self.shape[0] - 1} once")
        if self.start not in (None, value[0]):
            raise ValueError(f"it must start at city {self.start}, not {value[0]}")
        if self.end not in (None, self.start, value[-1]):
            raise ValueError(f"it must end at city {self.end}, not {value[-1]}")


class Subset(Variable):
    """Some of n items: `size` of them, or from `(least, most)`. The objective gets a 0/1 mask."""

    shape: Shape = static()
    least: int = static()
    most: int = static()

    def __init__(self, n: int, size: int | tuple[int, int]):
        sizes = [_whole(k, "the size of a subset") for k in (np.ravel(size).tolist())]
        if len(sizes) not in (1, 2):
            raise TypeError(f"the size of a subset must be a number or (least, most), not {size!r}")
        vars(self).update(shape=(_whole(n, "the number of items"),), least=sizes[0], most=sizes[-1])

    def check(self) -> None:
        if self.shape[0] < 1:
            raise ValueError("a subset needs at least one item to choose from")
        if not 0 <= self.least <= self.most <= self.shape[0]:
            raise ValueError(f"a subset cannot have {self._sizes} of {self.shape[0]} items")

    def check_value(self, value: np.ndarray) -> None:
        if not np.isin(value, (0, 1)).all():
            raise ValueError("a subset is a mask of 0 and 1")
        if not self.least <= value.sum() <= self.most:
            raise ValueError(f"it has {int(value.sum())} ones, not {self._sizes}")

    @property
    def _sizes(self) -> str:
        return str(self.least) + f" to {self.most}" * (self.most != self.least)


class Simplex(Variable):
    """n shares that are at least 0 and add up to 1. At `most` that many of them are above 0."""

    shape: Shape = static()
    most: int = static()

    def __init__(self, n: int, most: int | None = None):
        n = _whole(n, "the number of shares")
        vars(self).update(shape=(n,), most=n if most is None else min(_whole(most, "most"), n))

    def check(self) -> None:
        if self.most < 1:
            raise ValueError("a simplex needs at least one share above 0")

    def check_value(self, value: np.ndarray) -> None:
        if not ((value >= 0).all() and abs(value.sum(dtype=float) - 1) <= 1e-5):
            raise ValueError(f"shares must be at least 0 and add up to 1, unlike {value}")
        if (count := np.count_nonzero(value)) > self.most:
            raise ValueError(f"{count} shares are above 0, and at most {self.most} may be")


def _whole(number: Any, what: str) -> int:
    try:
        return operator.index(number)
    except TypeError:
        raise TypeError(
            f"{what} must be a whole number that is not traced, not {number!r}"
        ) from None


def _with_finite_diagonal(matrix: Numeric) -> Numeric:
    """No tour uses it, and many matrices have infinity or NaN there."""
    if matrix.dtype.kind != "f" or matrix.shape != matrix.shape[:1] * 2:
        return matrix
    if not is_traced(matrix) and np.isfinite(matrix.diagonal()).all():
        return matrix
    return array_module(matrix).where(np.eye(len(matrix), dtype=bool), 0, matrix)
