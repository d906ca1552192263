"""A function traced afresh, in a form that shares compiled code with earlier traces.

So a value that has changed is never stale, and costs no compilation.
"""

from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from jax import lax
from jax.extend import core

from jaxde.arrays import PyTree
from jaxde.pytree import Pytree, static
from jaxde.tracing.code import Code, opened

# With more numbers than this, as from a long Python loop, passing them in would slow compiling.
_MOST_NUMBERS = 256


class Program(Pytree):
    """Called with the leaves of the arguments that it was traced for.

    Attributes:
        data: The arrays, and by type a vector of the single numbers, which is quicker to send.
        places: For each datum of the code, its vector, or "" for the arrays.
    """

    data: dict[str, Any]
    places: tuple[str, ...] = static()
    code: Code = static()
    outputs: Any = static()

    @classmethod
    def of(cls, function: Callable[..., PyTree], *examples: PyTree) -> "Program":
        """The function must be a new object, or JAX would answer from its cache."""
        return cls.of_trace(*jax.make_jaxpr(function, return_shape=True)(*examples))

    @classmethod
    def of_trace(cls, traced: core.ClosedJaxpr, outputs: PyTree) -> "Program":
        code, values = opened(traced, numbers=True)
        if sum(map(_is_number, values)) > _MOST_NUMBERS:
            code, values = opened(traced, numbers=False)
        places = tuple(value.dtype.name if _is_number(value) else "" for value in values)
        groups: dict[str, list[Any]] = {}
        for place, value in zip(places, values, strict=True):
            groups.setdefault(place, []).append(value)
        data = {place: np.stack(own) if place else own for place, own in groups.items()}
        return cls(data, places, code, jax.tree.structure(outputs))

    def __call__(self, *arguments: PyTree) -> PyTree:
        left = {place: iter(own) for place, own in self.data.items()}
        inputs = [next(left[place]) for place in self.places] + jax.tree.leaves(arguments)
        typed = (_as(v.aval, own) for v, own in zip(self.code.jaxpr.invars, inputs, strict=True))
        return self.outputs.unflatten(self.code(*typed))


def _is_number(value: Any) -> bool:
    return isinstance(value, np.ndarray) and not value.ndim


def _as(like: Any, value: Any) -> Any:
    same = jax.typeof(value).dtype == like.dtype
    return value if same else lax.convert_element_type(value, like.dtype)
