"""Sums of whole numbers that stay exact, whichever precision JAX is set to."""

from typing import Any

import jax
import numpy as np

from jaxde_problems.errors import InputError

INT32_MAX = 2**31 - 1


def as_numbers(values: Any, what: str) -> np.ndarray:
    try:
        array = np.asarray(values)
    except ValueError:
        raise InputError(f"the {what} have rows of different lengths") from None
    if array.dtype.kind not in "biuf":
        raise InputError(f"the {what} must be real numbers, not {array.dtype}")
    return array


def is_whole(array: np.ndarray) -> bool:
    # Row by row, so that a large matrix needs no second one beside it.
    return array.dtype.kind != "f" or all(
        (row == np.rint(row)).all() for row in np.atleast_2d(array)
    )


def needs_64_bits(largest_sum: float, what: str) -> bool:
    if largest_sum >= 2**62:
        raise InputError(f"the {what} can add up to {largest_sum:.3g}, which is too large")
    return largest_sum > INT32_MAX


def require_64_bits(what: str) -> None:
    """Call while tracing: only then is it known whether JAX will cut integers to 32 bits."""
    if jax.dtypes.canonicalize_dtype(np.int64) != np.int64:
        raise OverflowError(
            f"the {what} can add up to more than 32-bit integers hold; "
            'call jax.config.update("jax_enable_x64", True) first'
        )
