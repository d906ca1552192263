"""The designs that a user gives a search to begin with."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxde.arrays import PyTree, array_module, as_array, is_traced
from jaxde.branches import has_branches, is_branches
from jaxde.choices import Chosen
from jaxde.compiling import jit
from jaxde.encodings.base import Encoding
from jaxde.encodings.layout import Layout
from jaxde.encodings.real import Coordinates
from jaxde.space import Real, Variable, flatten_design, is_variable, named_variables
from jaxde.space.variables import check_finite
from jaxde.storage.files import Arrays


def with_guesses(space: PyTree, x0: PyTree) -> PyTree:
    """The space in which each `Real` that awaits a guess has it from the first design of `x0`."""
    named, structure = named_variables(space)
    if x0 is None or not any(_awaits(variable) for _, variable in named):
        return space

    def guessed(name: str, variable: Any, value: Any) -> Variable:
        if not _awaits(variable) or value is None:
            return variable
        try:
            value = value[0] if value.ndim > len(variable.shape) and len(value) else value
            if value.shape != variable.shape:
                raise ValueError(f"its shape is {value.shape}, not {variable.shape}")
            if not is_traced(value):
                check_finite(value, "a value")
                variable.check_value(value)
        except ValueError as error:
            raise ValueError(f"x0 for variable {name}: {error}") from None
        return variable.with_guess(value)

    values = flatten_design(space, one_by_one(x0, space)[0] if has_branches(space) else x0, "x0")
    return structure.unflatten(guessed(*pair, own) for pair, own in zip(named, values, strict=True))


def guesses_of(space: PyTree) -> Arrays:
    """For a result to keep, since a job that resumes it has no `x0`."""
    guesses = (getattr(variable, "guess", None) for _, variable in named_variables(space)[0])
    return {f"guess.{n}": guess for n, guess in enumerate(guesses) if guess is not None}


def with_saved_guesses(space: PyTree, arrays: Arrays) -> PyTree:
    """Runs that were mapped have a copy each."""
    named, structure = named_variables(space)
    if not any(_awaits(variable) for _, variable in named):
        return space

    def guessed(number: int, variable: Any) -> Variable:
        if not _awaits(variable) or (saved := arrays.get(f"guess.{number}")) is None:
            return variable
        return variable.with_guess(as_array(saved).reshape(-1, *variable.shape)[0])

    return structure.unflatten(guessed(n, variable) for n, (_, variable) in enumerate(named))


def _awaits(variable: Variable) -> bool:
    return isinstance(variable, Real) and variable.awaits_guess


def design_rows(x: PyTree, space: PyTree, layout: Layout, what: str) -> PyTree:
    """One design or a stack of them, checked and as `ask` would give them."""
    named, likes = named_variables(space)[0], value_shapes(layout)
    if has_branches(space):
        columns = transposed([flatten_design(space, own, what) for own in one_by_one(x, space)])
    else:
        pairs = zip(flatten_design(space, x, what), likes, strict=True)
        columns = [own[None] if own.shape == like.shape else own for own, like in pairs]
    for (name, variable), like, column in zip(named, likes, columns, strict=True):
        try:
            if not isinstance(column, list):
                _require_numbers(column, like, 1)
            for value in () if is_traced(column) else column:
                require_value(variable, like, value)
        except ValueError as error:
            raise ValueError(f"{what} for variable {name}: {error}") from None
    counts = {len(column) for column in columns}
    if len(counts) > 1 or not min(counts):
        raise ValueError(f"{what} must hold some designs, as many for each variable, not {counts}")
    return as_asked(columns, layout)


def one_by_one(x: PyTree, space: PyTree) -> list[PyTree]:
    """The designs in a list of them, in a stack, or in one."""
    if is_listed(x, space):
        return list(x)
    places, structure = jax.tree.flatten(space, lambda n: is_variable(n) or is_branches(n))
    try:
        values = structure.flatten_up_to(x)  # type: ignore[attr-defined]
    except (ValueError, TypeError):  # Whoever flattens it will say how it differs.
        return [x]
    stacks = (v for p, v in zip(places, values, strict=True) if is_branches(p) and is_listed(v, p))
    if (stack := next(stacks, None)) is None:
        return [x]
    return [jax.tree.unflatten(structure, (own[n] for own in values)) for n in range(len(stack))]


def is_listed(x: PyTree, space: PyTree) -> bool:
    """Whether `x` is a list of whole designs, and not one design or one stack of this space."""
    if isinstance(x, np.ndarray) and x.dtype == object and not isinstance(space, Variable):
        return True
    if not isinstance(x, list | tuple) or isinstance(space, Variable):
        return False
    try:
        flatten_design(space, x, "x")
    except ValueError:
        return True
    return False


def require_value(variable: Variable, like: np.ndarray, value: np.ndarray | None) -> None:
    """None stands in a branch that is not chosen."""
    if value is not None:
        _require_numbers(value, like, 0)
        variable.check_value(value)


def _require_numbers(value: Any, like: Any, axes: int) -> None:
    if value.shape[axes:] != like.shape or value.ndim != like.ndim + axes:
        raise ValueError(f"its shape is {value.shape}, not {like.shape}")
    if value.dtype.kind not in "biuf" and value.size:
        shown = value[0] if axes else value[()]
        raise ValueError(f"{shown!r} is not a number; give a category by its index")


def as_asked(columns: list[Any], layout: Layout) -> PyTree:
    """From each variable's checked values, in an array or a list."""
    rows = []
    for part, like, column in zip(layout.parts, value_shapes(layout, True), columns, strict=True):
        chosen, like = (like, like.index) if isinstance(like, Chosen) else (None, like)
        if isinstance(column, list):
            unused = _any_value(part) if any(own is None for own in column) else None
            column = [unused if own is None else own for own in column]
            column = array_module(column).stack(column)
        column = column.astype(like.dtype)
        if isinstance(part, Coordinates):
            # Traced values cannot be checked, and rounding may take others out of bounds.
            low, high = (end.reshape(like.shape) for end in part.limits or (part.low, part.high))
            column = array_module(column, part).clip(column, low, high)
        rows.append(column if chosen is None else chosen.replace(index=column))
    return layout.structure.unflatten(rows)


def value_shapes(layout: Layout, with_options: bool = False) -> list[Any]:
    """The shape and type of each variable of one design."""
    likes = [_middle.eval_shape(part) for part in layout.parts]
    return likes if with_options else jax.tree.leaves(likes)


@jit
def _middle(part: Encoding) -> PyTree:
    return jax.tree.map(lambda a: a[0], part.decode(part.sample(jnp.full((1, part.size), 0.5))))


def _any_value(part: Encoding) -> Any:
    return jax.tree.leaves(_middle(part))[0]


def transposed(designs: list[list[Any]]) -> list[Any]:
    return [list(column) for column in zip(*designs, strict=True)]
