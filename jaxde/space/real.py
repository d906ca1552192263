"""Real variables: between bounds or around a guess, on a log scale or in steps."""

from collections.abc import Sequence
from typing import Any

import jax
import numpy as np

from jaxde.arrays import Numeric, array_module, is_traced
from jaxde.pytree import static
from jaxde.space.variables import Bounded, as_numbers, broadcasts, check_finite

_MISSING = {"low": -np.inf, "high": np.inf}


class Real(Bounded):
    """Reals from `low` to `high`, or around a `guess`. Each of these may be an array.

    Args:
        low: None or minus infinity for no bound, which needs a `guess`, or `x0` for the search.
        high: Likewise.
        shape: By default that of the other arguments.
        log: Whether their logarithms are searched. With a guess, `low` may then be 0.
        step: If given, they are `low`, `low + step` and so on, as far as `high`.
        guess: Where the search begins. It may end many orders of magnitude away.
        scale: How far from the guess it looks first. By default the guess's size, or 1 at 0.

    Example:
        >>> {"rate": jaxde.Real(0, None, guess=2.0), "weights": jaxde.Real(-1, 1, 10)}
    """

    log: bool = static()
    step: Numeric | None
    guess: Numeric | None
    scale: Numeric | None

    def __init__(
        self,
        low: Numeric | None = None,
        high: Numeric | None = None,
        shape: int | Sequence[int] | None = None,
        *,
        log: bool = False,
        step: Numeric | None = None,
        guess: Numeric | None = None,
        scale: Numeric | None = None,
    ):
        low, high = _bound(low, _MISSING["low"]), _bound(high, _MISSING["high"])
        given = {"step": step, "guess": guess, "scale": scale}
        arrays = {name: as_numbers(own) for name, own in given.items() if own is not None}
        if shape is None:
            shape = np.broadcast_shapes(*(own.shape for own in (low, high, *arrays.values())))
        super().__init__(low, high, shape)
        vars(self).update(given | arrays, log=bool(log))

    def check(self) -> None:
        super().check()
        for name in ("step", "guess", "scale"):
            if (own := getattr(self, name)) is None:
                continue
            if not broadcasts(own.shape, self.shape):
                raise ValueError(f"{name} has shape {own.shape}, which does not fit {self.shape}")
            check_finite(own, f"the {name}")
            if name != "guess" and not is_traced(own) and np.any(own <= 0):
                raise ValueError(f"the {name} must be above 0, not {np.min(own)}")
        if self.step is not None and self.log:
            raise ValueError("give step or log=True, not both; Ordinal takes any list of numbers")
        if self.step is not None and (self.guess is not None or self.awaits_guess):
            raise ValueError("a step needs two bounds, and no guess or scale; x0 gives a start")
        if self.log and self.guess is None and not self.awaits_guess:
            self._check_positive()
        if self.guess is not None and not is_traced(self.guess):
            self._check_guess(self.guess)

    def _check_guess(self, guess: np.ndarray) -> None:
        try:
            self.check_value(guess)
        except ValueError as error:
            raise ValueError(f"the guess {error}") from None

    def _finite_part(self, name: str) -> Numeric:
        bound = getattr(self, name)
        is_float = not is_traced(bound) and bound.dtype.kind == "f"
        return bound[bound != _MISSING[name]] if is_float else bound

    @property
    def awaits_guess(self) -> bool:
        """Whether `x0` has to say where the search begins."""
        bounds = [own for own in (self.low, self.high) if not is_traced(own)]
        is_open = any(own.dtype.kind == "f" and np.isinf(own).any() for own in bounds)
        return self.guess is None and (is_open or self.scale is not None)

    def require_start(self) -> None:
        if self.awaits_guess:
            lacks = "a scale" if self.scale is not None else "an infinite bound"
            raise ValueError(
                f"it has {lacks} and no guess; say where to begin, as in jaxde.Real(guess=1.0), "
                "jaxde.Real(0, None, guess=1.0) or x0=, or give it finite bounds, as in "
                "jaxde.Real(-10, 10)"
            )

    def with_guess(self, guess: Numeric) -> "Real":
        """Entries that have two bounds and no scale are still searched all over."""
        xp, guessed = array_module(self, guess), self.replace(guess=guess)
        if self.scale is not None:
            return guessed
        width = self.high.astype(float) - self.low.astype(float)
        if self.log:
            width = width * xp.maximum(guess / xp.where(self.low > 0, self.low, guess), 1)
        bounded = (width > 0) & (width < np.inf)
        return guessed.replace(scale=xp.where(bounded, width, guessed.first_scale))

    @property
    def first_scale(self) -> Numeric:
        if self.scale is not None or self.guess is None:
            return self.scale
        xp = array_module(self.guess)
        return xp.where(self.guess == 0, 1, xp.abs(self.guess))

    def check_value(self, value: np.ndarray) -> None:
        super().check_value(value)
        check_finite(value, "a value")
        if self.log and np.any(value <= 0):
            raise ValueError(f"{np.min(value)} is not above 0, as log=True needs")
        if self.step is not None and not is_traced(self):
            steps = (value - self.low) / self.step
            if (off := abs(steps - np.rint(steps)) > 1e-3 + 3e-7 * abs(value / self.step)).any():
                raise ValueError(f"{value[off][0]} is not a whole number of steps from low")

    def describe(self, value: np.ndarray) -> Any:
        if self.step is not None:
            return on_steps(value, self.low, self.step).tolist()
        # A variable that is pinned to one number holds that number's nearest float.
        return np.where(self.low == self.high, self.low, value.astype(float)).tolist()


def _bound(given: Numeric | None, missing: float) -> Numeric:
    """With `missing` for None, also within a list."""
    if isinstance(given, np.ndarray) and given.dtype == object:
        given = given.tolist()
    if isinstance(given, list | tuple):
        given = jax.tree.map(lambda own: missing if own is None else own, given, is_leaf=_is_none)
    return as_numbers(missing if given is None else given)


def _is_none(node: Any) -> bool:
    return node is None


def in_decimal_units(low: Numeric, step: Numeric) -> tuple[Numeric, Numeric, float]:
    """Both as whole numbers of some tenths or hundredths, and how many of those make 1.

    Three steps of 0.05 are then 15 / 100, which is 0.15, where 3 * 0.05 is not.
    """
    for scale in () if is_traced(low, step) else 10.0 ** np.arange(16):
        wholes = [np.rint(np.asarray(number, float) * scale) for number in (low, step)]
        pairs = zip(wholes, (low, step), strict=True)
        if all(((w / scale).astype(np.result_type(n, 1.0)) == n).all() for w, n in pairs):
            return wholes[0], wholes[1], scale
    return low, step, 1.0


def on_steps(values: np.ndarray, low: Numeric, step: Numeric) -> np.ndarray:
    """The exact numbers of a stepped `Real` that these are, but for rounding."""
    first, stride, scale = in_decimal_units(np.asarray(low), np.asarray(step))
    return np.asarray((first + np.rint((values.astype(float) - low) / step) * stride) / scale)
