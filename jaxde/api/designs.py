"""The designs that a user puts in a population."""

import jax

from jaxde.arrays import PyTree, array_module, default_float, is_traced
from jaxde.choices import Chosen
from jaxde.encodings.layout import Layout
from jaxde.encodings.real import Coordinates
from jaxde.space import flatten_design, named_variables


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
