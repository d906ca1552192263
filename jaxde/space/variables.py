"""The kinds of variable.

Variables are checked when their space is first used, not when they are made: only then do they
have a name for the error to give. Traced values cannot be checked.
"""

import contextlib
import math
import numbers
import operator
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from jaxde.arrays import Numeric, as_array, is_traced
from jaxde.checks import require_memory, warn
from jaxde.choices import Options
from jaxde.pytree import Pytree, static

Shape = tuple[int, ...]
_BYTES_PER_OPTION = 200


class Variable(Pytree):
    """One array of the design."""

    def check(self) -> None:
        """Raise ValueError if the declaration is unsound."""

    def check_value(self, value: np.ndarray) -> None:
        """Raise ValueError if `value`, which has the right shape, is outside the domain."""

    def describe(self, value: np.ndarray) -> Any:
        """The value in plain Python, as a person would name it."""
        return value.tolist()


def is_variable(node: Any) -> bool:
    return isinstance(node, Variable)


class Bounded(Variable):
    low: Numeric
    high: Numeric
    shape: Shape = static()

    def __init__(self, low: Numeric, high: Numeric, shape: int | Sequence[int] | None = None):
        low, high = as_numbers(low), as_numbers(high)
        shape = np.broadcast_shapes(low.shape, high.shape) if shape is None else as_shape(shape)
        vars(self).update(low=low, high=high, shape=shape)

    def check(self) -> None:
        _check_shape(self.shape)
        for name, bound in (("low", self.low), ("high", self.high)):
            if not broadcasts(np.shape(bound), self.shape):
                raise ValueError(f"{name} has shape {bound.shape}, which does not fit {self.shape}")
            check_finite(self._finite_part(name), f"the {name} bound")
        if not is_traced(self):
            low, high = np.broadcast_arrays(self.low, self.high)
            if (crossed := low > high).any():
                raise ValueError(f"low {low[crossed][0]} is above high {high[crossed][0]}")

    def _finite_part(self, name: str) -> Numeric:
        return getattr(self, name)

    def _check_positive(self) -> None:
        if not is_traced(self.low) and np.any(self.low <= 0):
            raise ValueError(f"log=True needs positive bounds, but low is {np.min(self.low)}")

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


class Integer(Bounded):
    """Whole numbers from `low` to `high`, both included. Bounds may be arrays.

    With `log=True`, each doubling gets about as much of the search.
    """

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
        if self.log:
            self._check_positive()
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
        vars(self).update(values=as_numbers(values), shape=as_shape(shape))

    def check(self) -> None:
        _check_shape(self.shape)
        if self.values.ndim != 1 or self.values.size == 0:
            raise ValueError("the values must be a flat list with at least one entry")
        if self.values.dtype.kind in "OSU":
            raise ValueError("the values must be numbers; use Choice or Categorical for names")
        check_finite(self.values, "a value")

    def check_value(self, value: np.ndarray) -> None:
        if is_traced(self):
            return
        listed = np.isclose(value[..., None], self.values, rtol=2e-7, atol=0).any(-1)
        if not listed.all():
            raise ValueError(f"{value[~listed][0]} is not one of the listed values")

    def describe(self, value: np.ndarray) -> Any:
        return as_listed(value, np.asarray(self.values)).tolist()


class Categorical(Variable):
    """One of some unordered labels, or of a number of them. The objective gets the index."""

    labels: tuple[Any, ...] = static()
    shape: Shape = static()

    def __init__(self, labels: Sequence[Any] | int, shape: int | Sequence[int] = ()):
        listed = range(labels) if isinstance(labels, int | np.integer) else labels
        listed = listed.tolist() if hasattr(listed, "tolist") else listed
        plain = in_order(listed, "Categorical needs a list of labels")
        vars(self).update(labels=plain, shape=as_shape(shape))
        for index, label in enumerate(plain):
            if isinstance(label, numbers.Number | np.bool | None) and label != index:
                warn(
                    f"Categorical gives the function an index: {index} for the label {label!r}. "
                    "To get the option itself, use jaxde.Choice; to keep the index and silence "
                    "this, give the labels as strings or just their number"
                )
                break

    def check(self) -> None:
        _check_shape(self.shape)
        if not self.labels:
            raise ValueError("it has no categories")

    def check_value(self, value: np.ndarray) -> None:
        if not np.isin(value, np.arange(len(self.labels))).all():
            raise ValueError(f"{value} is not an index from 0 to {len(self.labels) - 1}")

    def describe(self, value: np.ndarray) -> Any:
        return [self.describe(row) for row in value] if value.ndim else self.labels[int(value)]


class Choice(Variable):
    """One of some unordered options, of any type. The objective gets the option itself.

    Options may hold variables, at any depth. The objective then gets the chosen one with their
    values in place, as from `Choice([{"kind": "svm", "c": Real(0, 9)}, {"kind": "mean"}])`.
    """

    options: Options = static()
    shape: Shape = static()

    def __init__(self, options: Sequence[Any], shape: int | Sequence[int] = ()):
        listed = in_order(options, "Choice needs a list of options")
        if is_traced(listed):
            raise TypeError("options cannot be traced; use Categorical, and pass a table in args")
        vars(self).update(options=Options(listed), shape=as_shape(shape))

    def check(self) -> None:
        _check_shape(self.shape)
        if not self.options:
            raise ValueError("it has no options")

    def describe(self, value: np.ndarray) -> Any:
        return [self.describe(row) for row in value] if value.ndim else self.options.at(value)


class Binary(Variable):
    """Bits. The objective gets integers that are 0 or 1."""

    shape: Shape = static()

    def __init__(self, shape: int | Sequence[int] = ()):
        vars(self).update(shape=as_shape(shape))

    def check(self) -> None:
        _check_shape(self.shape)

    def check_value(self, value: np.ndarray) -> None:
        if not np.isin(value, (0, 1)).all():
            raise ValueError("bits must be 0 or 1")


def as_listed(values: np.ndarray, listed: np.ndarray) -> np.ndarray:
    """The listed numbers that these are, but for rounding."""
    rounded = listed.astype(values.dtype) if values.dtype.kind == "f" else listed
    return listed[np.abs(np.subtract(values[..., None], rounded, dtype=np.longdouble)).argmin(-1)]


def as_numbers(value: Numeric) -> Any:
    """NumPy holds very large whole numbers and fractions as objects."""
    _require_listable(value)
    array = as_array(value)
    if array.dtype == object and all(isinstance(n, numbers.Number) for n in array.flat):
        with contextlib.suppress(OverflowError, TypeError):
            return array.astype(float)
    return array


def in_order(items: Any, needs: str) -> tuple[Any, ...]:
    if isinstance(items, str | set | frozenset) or not isinstance(items, Iterable):
        raise TypeError(f"{needs} in a fixed order, not {items!r}")
    _require_listable(items)
    return tuple(np.asarray(items).tolist() if getattr(items, "ndim", 0) == 1 else items)


def _require_listable(items: Any) -> None:
    if isinstance(items, range):
        count = (items.stop - items.start) // items.step
        remedy = "for a range of whole numbers, use jaxde.Integer(low, high)"
        require_memory(_BYTES_PER_OPTION * count, f"a list of {count:,} options", remedy)


def as_shape(shape: Any) -> Shape:
    try:
        return tuple(operator.index(n) for n in (shape if np.ndim(shape) else [shape]))
    except TypeError:
        raise TypeError(f"a shape or size must be made of whole numbers, not {shape!r}") from None


def _check_shape(shape: Shape) -> None:
    if math.prod(shape) < 1 or any(n < 0 for n in shape):
        raise ValueError(f"the shape {shape} holds no values")


def broadcasts(shape: Shape, target: Shape) -> bool:
    pairs = zip(reversed(shape), reversed(target), strict=False)
    return len(shape) <= len(target) and all(n in (1, m) for n, m in pairs)


def check_finite(array: Numeric, what: str) -> None:
    if is_traced(array):
        return
    if array.dtype.kind not in "biuf":
        raise ValueError(f"{what} is not a real number: {array!r}")
    if array.dtype.kind == "f" and not (finite := np.isfinite(array)).all():
        raise ValueError(f"{what} is {np.asarray(array)[~finite][0]}, but must be finite")
