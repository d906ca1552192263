"""Checks of options, with messages that name the option."""

import sys
import traceback
import warnings
from collections.abc import Collection
from types import FrameType
from typing import Any, NoReturn

import jax
import numpy as np

from jaxde.arrays import Numeric, is_traced
from jaxde.machine import machine_memory

MORE_PRECISION = 'pass precision="double" or enable jax_enable_x64'


class DefaultInt(int):
    """A default that can be told from the same number, given."""


class DefaultStr(str):
    """Likewise."""


def precision_remedy(remedy: str) -> str:
    """The remedy, and more precision too if there is more to be had."""
    return remedy if jax.enable_x64.value else f"{remedy}, or {MORE_PRECISION}"


def warn(message: str) -> None:
    """A warning that points at the user's own line, however deep in jaxde and JAX it arises."""
    ours = {"jaxde", "jaxde_problems", "jax", "contextlib"}
    callers = (package_of(frame) for frame, _ in traceback.walk_stack(sys._getframe()))
    level = next((n for n, package in enumerate(callers, 1) if package not in ours), 2)
    warnings.warn(message, stacklevel=level)


def package_of(frame: FrameType) -> str:
    return frame.f_globals.get("__name__", "").partition(".")[0]


def instead(advice: str) -> Any:
    """Stands for an attribute that people guess, and says what to write."""

    def refuse(owner: Any) -> NoReturn:
        raise AttributeError(f"a {type(owner).__name__} has no such attribute; {advice}")

    return property(refuse)


def require_choice(name: str, value: Any, choices: Collection[Any]) -> None:
    if value not in tuple(choices):
        raise ValueError(f"{name} must be one of {', '.join(map(repr, choices))}, not {value!r}")


def require_range(name: str, value: Numeric, low: float = -np.inf, high: float = np.inf) -> None:
    """A number or an array of them within the range, ends included. Traced values pass."""
    if is_traced(value):
        return
    array = np.asarray(value)
    if array.dtype.kind not in "iuf":
        raise TypeError(f"{name} must be a number, not {value!r}")
    if not ((low <= array) & (array <= high)).all():
        raise ValueError(f"{name} must be from {low} to {high}, not {value}")


def require_count(name: str, value: Any, least: int, most: int = 2**30) -> int:
    """The value as an int. It sets the size of arrays, so it cannot be traced."""
    if is_traced(value):
        raise TypeError(f"{name} sets the size of arrays, so it cannot be traced; make it static")
    whole = isinstance(value, int | np.integer) or (isinstance(value, float) and value.is_integer())
    if isinstance(value, bool) or not whole:
        raise TypeError(f"{name} must be a whole number, not {value!r}")
    if value < least:
        raise ValueError(f"{name} must be at least {least}, not {value}")
    if value > most:
        raise ValueError(f"{name} must be at most {most:,}, not {value:,}")
    return int(value)


def require_memory(needed: float, what: str, remedy: str) -> None:
    if needed > machine_memory():
        raise MemoryError(
            f"{what} would need about {needed / 1e9:,.1f} GB, and there are "
            f"{machine_memory() / 1e9:.1f}; {remedy}"
        )


def require_within(values: Numeric, limit: float, what: str) -> None:
    """No magnitude beyond `limit`, past which JAX's types would silently round or overflow."""
    if is_traced(values) or np.size(values) == 0:
        return
    largest = max(np.max(values).item(), -np.min(values).item())
    if largest > limit:
        raise ValueError(f"{what} is {largest}, which overflows; {precision_remedy('rescale it')}")
