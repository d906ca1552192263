"""The kinds of variable whose entries depend on each other: orders, subsets and shares."""

import operator
from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import KW_ONLY
from typing import Any, ClassVar

import numpy as np

from jaxde.arrays import Numeric, array_module, is_traced
from jaxde.pytree import static
from jaxde.space.variables import Shape, Variable, as_numbers, as_shape, check_finite, in_order


class Items(Variable):
    """Its functions get numbers. `names`, if it has any, show in descriptions and in print."""

    kind: ClassVar[str]
    shape: Shape = static()
    _: KW_ONLY
    names: tuple[str, ...] | None = static(default=None)

    def check(self) -> None:
        if self.names is not None and len(self.names) != self.shape[0]:
            raise ValueError(f"there are {len(self.names)} names for {self.shape[0]} items")

    def describe(self, value: np.ndarray) -> Any:
        return value.tolist() if self.names is None else by_name(value, self.kind, self.names)

    def _set_items(self, items: int | Collection[str], what: str) -> None:
        names = _as_names(items) if _is_listing(items) else None
        count = _whole(items, f"the number of {what}") if names is None else len(names)
        vars(self).update(shape=(count,), names=names)


def by_name(value: np.ndarray, kind: str, names: Sequence[str]) -> Any:
    """The names of an "order" in turn, or of a "subset"; or a dict of the "shares" above 0."""
    if kind == "order":
        return [names[item] for item in value]
    held = {name: own for name, own in zip(names, value.tolist(), strict=True) if own}
    return held if kind == "shares" else list(held)


class Permutation(Items):
    """An order of the numbers from 0 to n - 1, where places or precedence matter.

    Use it for schedules and assignments. If the cost is in who follows whom, use `Tour`.
    In place of n, a list may name the items.
    """

    kind = "order"

    def __init__(self, n: int | Collection[str]):
        self._set_items(n, "items")

    def check(self) -> None:
        super().check()
        if self.shape[0] < 1:
            raise ValueError("a permutation needs at least one item")

    def check_value(self, value: np.ndarray) -> None:
        if not np.array_equal(np.sort(value), np.arange(self.shape[0])):
            raise ValueError(f"a permutation must list each of 0 to {self.shape[0] - 1} once")


class Tour(Items):
    """An order of cities, given a square matrix of distances or just their number or names.

    The objective gets a permutation. The distances only guide the search: what a tour costs is
    for the objective to say. Infinity is a missing road. In a `directed` tour the edges a-b and
    b-a differ. That is the default for an asymmetric matrix; if it is traced, say so yourself.

    With `start` or `end`, that city is first or last in the permutation. Unless it is `closed`,
    the search takes it that there is no leg from the last city back to the first. Where the
    cities have `names`, those two may be names too.
    """

    kind = "order"
    distances: Numeric | None
    directed: bool = static()
    start: int | None = static()
    end: int | None = static()
    closed: bool = static()

    def __init__(
        self,
        distances: Numeric,
        *,
        directed: bool | None = None,
        start: int | str | None = None,
        end: int | str | None = None,
        closed: bool = True,
        names: Collection[str] | None = None,
    ):
        if getattr(distances, "ndim", 1) == 1 and _is_listing(distances):
            names, distances = distances, len(distances)
        matrix = as_numbers(distances)
        vars(self).update(names=None if names is None else _as_names(names))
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
            vars(self)[name] = None if city is None else self._city(city, name)

    def _city(self, city: int | str, what: str) -> int:
        if not isinstance(city, str):
            return _whole(city, what)
        if city not in (self.names or ()):
            raise ValueError(f"{what} is {city!r}, which is not among the tour's names=")
        return (self.names or ()).index(city)

    @property
    def has_ends(self) -> bool:
        return not (self.closed and self.start is None and self.end is None)

    @property
    def lacks_roads(self) -> bool:
        """As far as can be seen."""
        own = self.distances
        floats = own is not None and not is_traced(own) and own.dtype.kind == "f"
        return bool(floats and np.any(own == np.inf))

    def check(self) -> None:
        super().check()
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
        roads = self.distances[self.distances != np.inf] if self.lacks_roads else self.distances
        check_finite(roads, "a distance")

    def check_value(self, value: np.ndarray) -> None:
        if not np.array_equal(np.sort(value), np.arange(self.shape[0])):
            raise ValueError(f"a tour must list each city from 0 to {self.shape[0] - 1} once")
        if self.start not in (None, value[0]):
            raise ValueError(f"it must start at city {self.start}, not {value[0]}")
        if self.end not in (None, self.start, value[-1]):
            raise ValueError(f"it must end at city {self.end}, not {value[-1]}")


class Subset(Items):
    """Some of n items: `size` of them, or from `(least, most)`. The objective gets a 0/1 mask.

    In place of n, a list may name the items.
    """

    kind = "subset"
    least: int = static()
    most: int = static()

    def __init__(self, n: int | Collection[str], size: int | tuple[int, int]):
        sizes = [_whole(k, "the size of a subset") for k in (np.ravel(size).tolist())]
        if len(sizes) not in (1, 2):
            raise TypeError(f"the size of a subset must be a number or (least, most), not {size!r}")
        self._set_items(n, "items")
        vars(self).update(least=sizes[0], most=sizes[-1])

    def check(self) -> None:
        super().check()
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


class Simplex(Items):
    """n shares that are at least 0 and add up to 1. At `most` that many of them are above 0.

    In place of n, a list may name them.
    """

    kind = "shares"
    most: int = static()

    def __init__(self, n: int | Collection[str], most: int | None = None):
        self._set_items(n, "shares")
        (count,) = self.shape
        vars(self).update(most=count if most is None else min(_whole(most, "most"), count))

    def check(self) -> None:
        super().check()
        if self.most < 1:
            raise ValueError("a simplex needs at least one share above 0")

    def check_value(self, value: np.ndarray) -> None:
        if not ((value >= 0).all() and abs(value.sum(dtype=float) - 1) <= 1e-5):
            raise ValueError(f"shares must be at least 0 and add up to 1, unlike {value}")
        if (count := np.count_nonzero(value)) > self.most:
            raise ValueError(f"{count} shares are above 0, and at most {self.most} may be")


def _is_listing(items: Any) -> bool:
    """Whether names stand where a number or a matrix might."""
    if not isinstance(items, Collection) or not getattr(items, "ndim", 1) or is_traced(items):
        return False
    return isinstance(next(iter(items), None), str)


def _as_names(items: Any) -> tuple[str, ...]:
    names = in_order(items, "the names must be a list")
    for name, count in Counter(names).items():
        if not isinstance(name, str):
            raise TypeError(f"names must be strings, not {name!r}; the functions get 0, 1, 2, ...")
        if count > 1:
            raise ValueError(f"the name {name!r} is given twice")
    return tuple(map(str, names))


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
