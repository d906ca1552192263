"""Values as data that JSON can hold."""

import re
from typing import Any

import jax
import numpy as np

from jaxde.evaluation.host import unwrapped

TRACED = "traced"


def function_name(function: Any) -> str | None:
    function = unwrapped(function)
    return None if function is None else getattr(function, "__name__", type(function).__name__)


def lasting_name(option: Any) -> str:
    """Words for an object that are the same in the next process."""
    return re.sub(r" at 0x[0-9a-fA-F]+", "", str(jax.tree.map(plain, option)))


def plain(value: Any) -> Any:
    """Lists, numbers and strings. A float32 keeps its short decimal form."""
    if isinstance(value, jax.core.Tracer):
        return TRACED
    if isinstance(value, jax.Array | np.ndarray | np.generic):
        array = np.asarray(value)
        return (array.astype(str).astype(float) if array.dtype == np.float32 else array).tolist()
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if value is None or isinstance(value, int | float | str):
        return value
    return function_name(value) if callable(value) else str(value)
