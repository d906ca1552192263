"""The kinds of variable. A space is any pytree of them.

Variables are checked when their space is first used, not when they are made: only then do they
have a name for the error to give. Traced values cannot be checked.
"""

import math
import operator
from collections.abc import Sequence
from typing import Any

import jax
import numpy as np

from jaxde.pytree import Numeric, PyTree, Pytree, as_array, is_traced, static

Shape = tuple[int, ...]


class Variable(Pytree):
    """One array of the design."""

    def check(self) -> None:
        """Raise ValueError if the declaration is unsound."""

    def check_value(self, value: np.ndarray) -> None:
        """Raise ValueError if `value`, which has the right shape, is outside the domain."""

    def describe(self, value: np.ndarray) -> Any:
        """The value in plain Python, as a person would name it."""
        return value.tolist()


class Bounded(Variable):
    low: Numeric
    high: Numeric
    shape: Shape = static()

    def __init__(self, low: Numeric, high: Numeric, shape: int | Sequence[int] | None = None):
        low, high = as_array(low), as_array(high)
        shape = np.broadcast_shapes(low.shape, high.shape) if shape is None else _as_shape(shape)
        vars(self).update(low=low, high=high, shape=shape)

    def check(self) -> None:
        _check_shape(self.shape)
        for name, bound in (("low", self.low), ("high", self.high)):
            if not _broadcasts(np.shape(bound), self.shape):
                raise ValueError(f"{name} has shape {bound.shape}, which does not fit {self.shape}")
            _check_finite(bound, f"the {name} bound")
        if not is_traced(self):
            low, high = np.broadcast_arrays(self.low, self.high)
            if (crossed := low > high).any():
                raise ValueError(f"low {low[crossed][0]} is above high {high[crossed][0]}")

    def check_value(self, value: np.ndarray) -> None:
        if is_traced(self):
            return
        # 0.1 lies on the bound 0.1, whichever of the two was rounded to float32.
        arrays = np.broadcast_arrays(self.low, value, self.high)
        if any(array.dtype == np.float32 for array in arrays):
            arrays = tuple(array.astype(np.float32) for array in arrays)
        low, value, high = arrays
        if (out := ~((low <= value) & (value <= high))).any():
            raise ValueError(
                f"{value[out][0]} is outside the bounds [{low[out][0]}, {high[out][0]}]"
            )


class Real(Bounded):
    """Reals from `low` to `high`. Bounds may be arrays; `log=True` searches their logarithms."""

    log: bool = static()

    def __init__(
        self,
        low: Numeric,
        high: Numeric,
        shape: int | Sequence[int] | None = None,
        *,
        log: bool = False,
    ):
        super().__init__(low, high, shape)
        vars(self).update(log=bool(log))

    def check(self) -> None:
        super().check()
        if self.log and not is_traced(self.low) and np.any(self.low <= 0):
            raise ValueError(f"log=True needs positive bounds, but low is {np.min(self.low)}")


class Integer(Bounded):
    """Whole numbers from `low` to `high`, both included. Bounds may be arrays."""

    def __init__(self, low: Numeric, high: Numeric, shape: int | Sequence[int] | None = None):
        super().__init__(low, high, shape)

    def check(self) -> None:
        super().check()
        for bound in (self.low, self.high):
            if not is_traced(bound) and np.any(bound % 1 != 0):
                raise ValueError(f"the bounds must be whole numbers, not {bound}")

    def check_value(self, value: np.ndarray) -> None:
        super().check_value(value)
        if np.any(value % 1 != 0):
            raise ValueError(f"{value} is not whole")


class Ordinal(Variable):
    """One of some numbers, ordered as they are listed. The objective gets the number."""

    values: Numeric
    shape: Shape = static()

    def __init__(self, values: Numeric, shape: int | Sequence[int] = ()):
        vars(self).update(values=as_array(values), shape=_as_shape(shape))

    def check(self) -> None:
        _check_shape(self.shape)
        if self.values.ndim != 1 or self.values.size == 0:
            raise ValueError("the values must be a flat list with at least one entry")
        if self.values.dtype.kind in "OSU":
            raise ValueError("the values must be numbers; use Categorical for names")
        _check_finite(self.values, "a value")

    def check_value(self, value: np.ndarray) -> None:
        if is_traced(self):
            return
        listed = np.isclose(value[..., None], self.values, rtol=2e-7, atol=0).any(-1)
        if not listed.all():
            raise ValueError(f"{value[~listed][0]} is not one of the listed values")


class Categorical(Variable):
    """One of some unordered labels, or of a number of them. The objective gets the index."""

    labels: tuple[Any, ...] = static()
    shape: Shape = static()

    def __init__(self, labels: Sequence[Any] | int, shape: int | Sequence[int] = ()):
        if isinstance(labels, str | set | frozenset):
            raise TypeError(f"Categorical needs a list of labels in a fixed order, not {labels!r}")
        listed = range(labels) if isinstance(labels, int | np.integer) else labels
        plain = listed.tolist() if hasattr(listed, "tolist") else listed
        vars(self).update(labels=tuple(plain), shape=_as_shape(shape))

    def check(self) -> None:
        _check_shape(self.shape)
        if not self.labels:
            raise ValueError("it has no categories")

    def check_value(self, value: np.ndarray) -> None:
        if not np.isin(value, np.arange(len(self.labels))).all():
            raise ValueError(f"{value} is not an index from 0 to {len(self.labels) - 1}")

    def describe(self, value: np.ndarray) -> Any:
        return [self.describe(row) for row in value] if value.ndim else self.labels[int(value)]


class Binary(Variable):
    """Bits. The objective gets integers that are 0 or 1."""

    shape: Shape = static()

    def __init__(self, shape: int | Sequence[int] = ()):
        vars(self).update(shape=_as_shape(shape))

    def check(self) -> None:
        _check_shape(self.shape)

    def check_value(self, value: np.ndarray) -> None:
        if not np.isin(value, (0, 1)).all():
            raise ValueError("bits must be 0 or 1")


class Tour(Variable):
    """An order of cities, given a square matrix of distances or just their number.

    The objective gets a permutation. The distances only guide the search: what a tour costs is
    for the objective to say. In a `directed` tour the edges a-b and b-a differ. That is the
    default for an asymmetric matrix; a traced matrix cannot be inspected, so say it yourself.
    """

    distances: Numeric | None
    shape: Shape = static()
    directed: bool = static()

    def __init__(self, distances: Numeric, *, directed: bool | None = None):
        matrix = as_array(distances)
        if matrix.ndim == 0:
            matrix, shape = None, _as_shape(distances)
        else:
            shape = matrix.shape[:1]
            if directed is None and not is_traced(matrix):
                directed = not np.array_equal(matrix, matrix.T)
        vars(self).update(distances=matrix, shape=shape, directed=bool(directed))

    def check(self) -> None:
        if self.shape[0] < 1:
            raise ValueError("a tour needs at least one city")
        if self.distances is None:
            return
        if self.distances.shape != self.shape * 2:
            raise ValueError(f"the distances must be a square matrix, not {self.distances.shape}")
        _check_finite(self.distances, "a distance")

    def check_value(self, value: np.ndarray) -> None:
        if not np.array_equal(np.sort(value), np.arange(self.shape[0])):
            raise ValueError(f"a tour must list each city from 0 to {self.shape[0] - 1} once")


def space_like(parameters: PyTree, variable: Variable) -> PyTree:
    """A space with the structure and shapes of `parameters`, and `variable` at every leaf."""
    if not isinstance(variable, Bounded | Ordinal | Categorical | Binary):
        raise TypeError(f"{type(variable).__name__} cannot take another shape")
    return jax.tree.map(lambda leaf: variable.replace(shape=np.shape(leaf)), parameters)


def is_variable(node: Any) -> bool:
    return isinstance(node, Variable)


def dotted(path: Any) -> str:
    """The name of a place in a space, such as `beam.width`."""
    return jax.tree_util.keystr(path, simple=True, separator=".")


def named_variables(space: PyTree) -> tuple[list[tuple[str, Variable]], Any]:
    """The checked variables of a space, each with its name for messages, and the structure."""
    leaves, structure = jax.tree.flatten_with_path(space, is_variable)
    if not leaves:
        raise ValueError("the space has no variables")
    named = []
    for path, variable in leaves:
        name = repr(dotted(path) or "x")
        if not isinstance(variable, Variable):
            raise TypeError(
                f"the space holds {variable!r} at {name}, which is not a variable; "
                "write bounds as jaxde.Real(low, high)"
            )
        try:
            variable.check()
        except ValueError as error:
            raise ValueError(f"variable {name}: {error}") from None
        named.append((name, variable))
    return named, structure


def flatten_design(space: PyTree, x: PyTree, what: str) -> list[Any]:
    """The arrays of the design `x`, one for each variable."""
    structure: Any = jax.tree.structure(space, is_variable)
    try:
        return [as_array(value) for value in structure.flatten_up_to(x)]
    except (ValueError, TypeError) as error:
        raise ValueError(f"{what} must have the structure of the space: {error}") from None


def _as_shape(shape: Any) -> Shape:
    try:
        return tuple(operator.index(n) for n in (shape if np.ndim(shape) else [shape]))
    except TypeError:
        raise TypeError(f"a shape or size must be made of whole numbers, not {shape!r}") from None


def _check_shape(shape: Shape) -> None:
    if math.prod(shape) < 1 or any(n < 0 for n in shape):
        raise ValueError(f"the shape {shape} holds no values")


def _broadcasts(shape: Shape, target: Shape) -> bool:
    pairs = zip(reversed(shape), reversed(target), strict=False)
    return len(shape) <= len(target) and all(n in (1, m) for n, m in pairs)


def _check_finite(array: Numeric, what: str) -> None:
    if is_traced(array):
        return
    if array.dtype.kind not in "biuf":
        raise ValueError(f"{what} is not a real number: {array!r}")
    if array.dtype.kind == "f" and not (finite := np.isfinite(array)).all():
        raise ValueError(f"{what} is {np.asarray(array)[~finite][0]}, but must be finite")
