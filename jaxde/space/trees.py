"""Spaces, and the designs in them."""

import contextlib
import itertools
import numbers
import reprlib
import sys
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxde.arrays import Numeric, PyTree, as_array, is_traced
from jaxde.branches import Branches, is_branches
from jaxde.choices import Constant, Options, matching, presented
from jaxde.keys import is_key
from jaxde.space.conditional import with_branches
from jaxde.space.real import Real
from jaxde.space.variables import (
    Binary,
    Bounded,
    Categorical,
    Choice,
    Ordinal,
    Variable,
    is_variable,
)


def as_space(space: PyTree) -> PyTree:
    """The space with a `Real` for each list of (low, high) pairs, or SciPy's `Bounds`."""

    def variable(node: Any) -> Any:
        if not _is_bounds(node):
            return node
        return Real(node.lb, node.ub) if hasattr(node, "lb") else Real(*zip(*node, strict=True))

    def is_leaf(node: Any) -> bool:
        return is_variable(node) or _is_bounds(node)

    if all(map(is_variable, jax.tree.leaves(space, is_leaf))):
        return with_branches(space)
    return with_branches(jax.tree.map(variable, space, is_leaf=is_leaf))


def space_like(parameters: PyTree, variable: Variable) -> PyTree:
    """A space with the structure and shapes of `parameters`, and `variable` at every array.

    Other leaves, such as a model's activation function, stand in each design as they are. Python
    numbers count as arrays, unless they are such a model's settings. Of a Flax NNX model, only
    each `Param` is searched.
    """
    if not isinstance(variable, Bounded | Ordinal | Categorical | Choice | Binary):
        raise TypeError(f"{type(variable).__name__} cannot take another shape")
    return _with_variables(
        parameters,
        lambda leaf: variable.replace(shape=np.shape(leaf)),
        isinstance(variable, Binary),
    )


def around(parameters: PyTree, scale: Numeric | None = None) -> PyTree:
    """A space of reals without bounds, whose search begins at `parameters`.

    What is no parameter stays as it is, as in `space_like`. So does an array of whole numbers.

    Args:
        parameters: Any pytree, such as an Equinox or Flax model.
        scale: How far from them the search looks first. By default the root mean square of each
            array, or 1 where that is 0.

    Example:
        >>> jaxde.maximize(reward, jaxde.around(network, scale=0.1))
    """
    if isinstance(scale, dict) or (scale is not None and np.ndim(scale)):
        raise TypeError("scale must be one number; for several, map jaxde.Real over the parameters")

    def real(leaf: Any) -> Constant | Real:
        if hasattr(leaf, "dtype") and not (jnp.issubdtype(leaf.dtype, jnp.floating) and leaf.size):
            return _fixed(leaf)
        guess = as_array(leaf).astype(float)
        size = ((guess**2).mean()) ** 0.5
        return Real(guess=guess, scale=size + (size == 0).astype(float) if scale is None else scale)

    return _with_variables(parameters, real, False)


def _with_variables(parameters: PyTree, make: Callable[[Any], Any], bits: bool) -> PyTree:
    """With `bits`, a Python bool is a parameter, and no sign of a model's settings."""
    leaves = jax.tree.leaves(parameters)
    plain = [leaf for leaf in leaves if not hasattr(leaf, "shape")]
    flags = () if bits else bool
    model = len(plain) < len(leaves) and any(isinstance(a, flags) or callable(a) for a in plain)

    def like(leaf: Any) -> Any:
        array = hasattr(leaf, "shape") and not is_key(leaf)
        if array or (isinstance(leaf, numbers.Real) and not model):
            return make(leaf)
        return Constant(Options([leaf]))

    nnx: Any = sys.modules.get("flax.nnx")
    if nnx is None or not isinstance(parameters, nnx.Module):
        return jax.tree.map(like, parameters)

    def is_state(node: Any) -> bool:
        """Such as batch statistics, or the count of a random stream."""
        return isinstance(node, nnx.Variable) and not isinstance(node, nnx.Param)

    def part(node: Any) -> Any:
        return jax.tree.map(_fixed, node) if is_state(node) else like(node)

    return jax.tree.map(part, parameters, is_leaf=is_state)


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
                f"the space holds {reprlib.repr(variable)} at {name}, which is not a variable; "
                "write bounds as jaxde.Real(low, high), or as a list of (low, high) pairs; for a "
                "model's weights, use jaxde.around(model) or jaxde.space_like(model, variable)"
            )
        try:
            variable.check()
        except ValueError as error:
            raise ValueError(f"variable {name}: {error}") from None
        named.append((name, variable))
    return named, structure


def flatten_design(space: PyTree, x: PyTree, what: str) -> list[Any]:
    """The arrays of the design `x`, one for each variable. A `Choice` gives its index.

    A variable in a branch that is not chosen gives None.
    """
    places, structure = jax.tree.flatten_with_path(space, _is_place)
    try:
        values = structure.flatten_up_to(x)  # type: ignore[attr-defined]
    except (ValueError, TypeError) as error:
        raise ValueError(f"{what} must have the structure of the space: {error}") from None
    arrays: list[Any] = []
    for (path, place), value in zip(places, values, strict=True):
        try:
            if is_branches(place):
                arrays += _flatten_branches(place, value)
            elif is_variable(place):
                convert = place.options.index if isinstance(place, Choice) else as_array
                arrays.append(convert(value))
        except ValueError as error:
            raise ValueError(f"{what} for variable {dotted(path) or 'x'!r}: {error}") from None
    return arrays


def _flatten_branches(place: Branches, value: Any) -> list[Any]:
    """By the first option that it has the form of, and is within the bounds of if there is one."""
    found = []
    for number in matching(place, value, _is_place):
        with contextlib.suppress(ValueError):
            found.append((number, flatten_design(place.options[number], value, "x")))
    if not found:
        raise ValueError(f"{reprlib.repr(value)} is like none of the options {list(place.labels)}")
    chosen, own = max(found, key=lambda pair: _is_within(place.options[pair[0]], pair[1]))
    sizes = (len(jax.tree.leaves(option, is_variable)) for option in place.options)
    every = (own if n == chosen else [None] * size for n, size in enumerate(sizes))
    return [np.asarray(chosen), *itertools.chain(*every)]


def _is_within(space: PyTree, values: list[Any]) -> bool:
    try:
        for variable, value in zip(jax.tree.leaves(space, is_variable), values, strict=True):
            if value is not None and not is_traced(value):
                variable.check_value(value)
    except (ValueError, TypeError):
        return False
    return True


def describe(space: PyTree, x: PyTree) -> PyTree:
    named, structure = named_variables(space)
    pairs = zip(named, flatten_design(space, x, "x"), strict=True)
    return presented(
        structure.unflatten(a if a is None else v.describe(np.asarray(a)) for (_, v), a in pairs)
    )


def _fixed(leaf: Any) -> Constant | Real:
    if not is_traced(leaf):
        return Constant(Options([leaf]))
    if not jnp.issubdtype(leaf.dtype, jnp.floating):
        raise TypeError("a model's random streams cannot be traced; call space_like outside jit")
    return Real(leaf, leaf)


def _is_place(node: Any) -> bool:
    return isinstance(node, Variable | Constant | Branches)


def _is_bounds(node: Any) -> bool:
    def is_number(end: Any) -> bool:
        return isinstance(end, numbers.Real | None) or (hasattr(end, "dtype") and not np.ndim(end))

    def is_list(value: Any) -> bool:
        return type(value) in (list, tuple) or (hasattr(value, "dtype") and np.ndim(value) > 0)

    if hasattr(node, "lb") and hasattr(node, "ub"):
        return True
    return (
        is_list(node)
        and len(node) > 0
        and all(is_list(pair) and len(pair) == 2 and all(map(is_number, pair)) for pair in node)
    )
