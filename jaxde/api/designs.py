"""The designs that a user gives a search to begin with."""

from typing import Any

import jax

from jaxde.arrays import PyTree, array_module, as_array, default_float, is_traced
from jaxde.choices import Chosen
from jaxde.encodings.layout import Layout
from jaxde.encodings.real import Coordinates
from jaxde.space import Real, Variable, flatten_design, named_variables
from jaxde.space.variables import check_finite
from jaxde.storage.files import Arrays


def with_guesses(space: PyTree, x0: PyTree) -> PyTree:
    """The space in which each `Real` that awaits a guess has it from the first design of `x0`."""
    named, structure = named_variables(space)
    if x0 is None or not any(_awaits(variable) for _, variable in named):
        return space

    def guessed(name: str, variable: Any, value: Any) -> Variable:
        if not _awaits(variable):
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

    values = flatten_design(space, x0, "x0")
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
    named, _ = named_variables(space)
    values, rows = flatten_design(space, x, what), []
    for (name, variable), part, value in zip(named, layout.parts, values, strict=True):
        unit = jax.ShapeDtypeStruct((1, part.size), default_float())
        like = jax.eval_shape(lambda part, unit: part.decode(part.sample(unit)), part, unit)
        chosen, like = (like, like.index) if isinstance(like, Chosen) else (None, like)
        value = value[None] if value.shape == like.shape[1:] else value
        try:
            if value.shape[1:] != like.shape[1:] or value.ndim != like.ndim:
                raise ValueError(f"its shape is {value.shape}, not {like.shape[1:]}")
            if value.dtype.kind not in "biuf":
                raise ValueError(f"{value[0]!r} is not a number; give a category by its index")
            for row in () if is_traced(value) else value:
                variable.check_value(row)
        except ValueError as error:
            raise ValueError(f"{what} for variable {name}: {error}") from None
        value = value.astype(like.dtype)
        if isinstance(part, Coordinates):
            # Traced values cannot be checked, and rounding may take others out of bounds.
            low, high = part.limits or (part.low, part.high)
            value = array_module(value, part).clip(
                value, low.reshape(like.shape), high.reshape(like.shape)
            )
        rows.append(value if chosen is None else chosen.replace(index=value))
    counts = {len(value) for value in rows}
    if len(counts) > 1 or not min(counts):
        raise ValueError(f"{what} must hold some designs, as many for each variable, not {counts}")
    return layout.structure.unflatten(rows)
