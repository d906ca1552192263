"""What a problem's functions return, checked and in the form that the engine needs."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxde.arrays import Numeric, PyTree, array_module, as_array, default_float, default_int
from jaxde.checks import require_within
from jaxde.loss import as_arrays


class Form(NamedTuple):
    """What the objective returns: one value or, as a vector, several; and perhaps extra data.

    `objectives` is None for one value, and `UNCOUNTED` until it is known how many there are.
    A fit returns `residuals` in its place, which the engine carries as a part of the extra data.
    """

    has_aux: bool
    objectives: int | None
    residuals: bool = False

    @property
    def carries_aux(self) -> bool:
        return self.has_aux or self.residuals

    def with_residuals(self, outputs: Any) -> dict[str, PyTree]:
        """The extra data of a fit, from what its function returned."""
        if self.has_aux and not (isinstance(outputs, tuple | list) and len(outputs) == 2):
            raise TypeError("with has_aux=True, the function must return a pair (residuals, aux)")
        residuals, aux = outputs if self.has_aux else (outputs, None)
        return {"residuals": as_arrays(residuals), "aux": aux}

    def joined(self, outputs: Any, kinds: Any, join: Callable[[Any], Any]) -> Any:
        """With `join(values)` in place of several values, if they come in one of these `kinds`."""
        paired = self.has_aux and isinstance(outputs, tuple | list) and len(outputs) == 2
        values = outputs[0] if paired else outputs
        if self.objectives is None or self.has_aux != paired or not isinstance(values, kinds):
            return outputs
        return (join(values), outputs[1]) if paired else join(values)

    def stacked(self, outputs: Any) -> Any:
        """With a vector in place of one design's tuple of values."""

        def stack(values: Any) -> Any:
            xp = jnp if any(isinstance(value, jax.Array) for value in values) else np
            if not values or not all(xp.size(value) == 1 for value in values):
                raise self.wrong_values(f"parts of the shapes {[*map(xp.shape, values)]}")
            return xp.stack([xp.asarray(value).astype(float).reshape(()) for value in values])

        if self.residuals and outputs is not None:
            return self.with_residuals(outputs)
        return self.joined(outputs, tuple | list, stack)

    def wrong_values(self, found: Any) -> ValueError:
        if self.objectives is None:
            wanted = "one number"
            advice = (
                "for the residuals of a fit, use jaxde.least_squares; "
                "for several objectives, use jaxde.pareto or give the Problem its objectives=; "
                "else sum the parts, give constraints their own function"
            )
        else:
            wanted = f"a vector or tuple of {self.objectives or 'several'} numbers"
            advice = "for one objective, use jaxde.minimize; to name several, pass objectives="
        return ValueError(
            f"the objective must return {wanted} for each design, not {found}; {advice}, "
            "or pass has_aux=True if it returns (value, extra data)"
        )


def checked_outputs(
    role: str, form: Form, outputs: PyTree, x: PyTree, tolerance: Any, rows: int
) -> Any:
    """From a function's stacked outputs: values and aux, designs, or violations and outputs."""
    if outputs is None:
        raise TypeError(f"the {role} returned None; is a return statement missing?")
    if role == "objective" and form.residuals:
        _require_residuals(outputs["residuals"], rows)
        return np.zeros(rows, default_float()), _checked_aux(outputs, rows)
    if role == "objective":
        return (
            _values_and_aux(outputs, rows, form)
            if form.has_aux
            else (_values(outputs, rows, form), None)
        )
    if role != "repair":
        return total_violation(outputs, rows, tolerance if role == "equalities" else None), outputs
    shapes = [[leaf.shape[1:] for leaf in jax.tree.leaves(tree)] for tree in (x, outputs)]
    if shapes[0] != shapes[1] or len({*map(jax.tree.structure, (x, outputs))}) > 1:
        expected, found = map(_shapes, (x, outputs))
        raise ValueError(f"a repair must return a design shaped like x, {expected}, not {found}")
    return jax.tree.map(lambda new, old: new.astype(old.dtype), outputs, x)


def _shapes(tree: PyTree) -> str:
    return repr(jax.tree.map(lambda leaf: str(leaf.shape[1:]), tree))


def _values(outputs: Any, rows: int, form: Form) -> Any:
    fits = hasattr(outputs, "shape") and outputs.size == rows
    if hasattr(outputs, "shape") and form.objectives is not None:
        count = form.objectives or max(outputs.size // rows, 2)
        fits = (
            outputs.shape[:1] == (rows,)
            and outputs.size == rows * count
            and count in outputs.shape[1:]
        )
    if not fits:
        raise form.wrong_values(jax.tree.map(lambda leaf: f"shape {leaf.shape[1:]}", outputs))
    if not any(jnp.issubdtype(outputs.dtype, kind) for kind in (jnp.floating, jnp.integer, bool)):
        raise TypeError(f"the objective must return a real number, not {outputs.dtype}")
    return outputs.reshape(rows) if form.objectives is None else outputs.reshape(rows, -1)


def _values_and_aux(outputs: Any, rows: int, form: Form) -> tuple[Any, PyTree]:
    if not isinstance(outputs, tuple | list) or len(outputs) != 2:
        raise TypeError("with has_aux=True, the objective must return a pair (value, aux)")
    return _values(outputs[0], rows, form), _checked_aux(outputs[1], rows)


def _require_residuals(residuals: PyTree, rows: int) -> None:
    leaves = jax.tree.leaves(residuals)
    if not sum(leaf.size for leaf in leaves):
        raise ValueError("the function returned no residuals")
    for leaf in leaves:
        if not jnp.issubdtype(leaf.dtype, jnp.number):
            raise TypeError(f"residuals must be numbers or arrays of them, not {leaf.dtype}")
        if leaf.shape[:1] != (rows,):
            raise ValueError(f"residuals need a row for each of {rows} designs, not {leaf.shape}")


def _checked_aux(aux: PyTree, rows: int) -> PyTree:
    for leaf in jax.tree.leaves(aux):
        if not any(jnp.issubdtype(leaf.dtype, kind) for kind in (jnp.number, bool)):
            raise TypeError(f"aux must hold only numbers and arrays of them, not {leaf.dtype}")
        if leaf.shape[:1] != (rows,):
            raise ValueError(f"aux needs a row for each of {rows} designs, not {leaf.shape}")
        if leaf.dtype.kind in "iu" and leaf.dtype.itemsize > default_int().itemsize:
            require_within(leaf, jnp.iinfo(default_int()).max, "a number in aux")
    return aux


def total_violation(values: PyTree, rows: int, tolerance: Numeric | None = None) -> Numeric:
    """For each row, the sum by which `values` exceed 0, or miss it by more than `tolerance`."""
    xp = array_module(values, tolerance)
    total = xp.zeros(rows, default_float())
    for leaf in map(as_array, jax.tree.leaves(values)):
        if leaf.dtype == bool:
            raise TypeError("a constraint must be a number that is at most 0 when met, not a bool")
        if leaf.shape[:1] != (rows,):
            raise ValueError(f"constraints need a row for each of {rows} designs, not {leaf.shape}")
        flat = leaf.astype(total.dtype).reshape(rows, leaf.size // rows)
        total = total + xp.maximum(flat if tolerance is None else abs(flat) - tolerance, 0).sum(1)
    return total
