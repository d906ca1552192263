"""What a problem's functions return, checked and in the form that the engine needs."""

from typing import Any

import jax
import jax.numpy as jnp

from jaxde.checks import require_within
from jaxde.pytree import Numeric, PyTree, array_module, as_array, default_float, default_int


def checked_outputs(
    role: str, has_aux: bool, outputs: PyTree, x: PyTree, tolerance: Any, rows: int
) -> Any:
    """Values with their aux, repaired designs or violations, from a function's stacked outputs."""
    if outputs is None:
        raise TypeError(f"the {role} returned None; is a return statement missing?")
    if role == "objective":
        return _values_and_aux(outputs, rows) if has_aux else (_values(outputs, rows), None)
    if role != "repair":
        return total_violation(outputs, rows, tolerance if role == "equalities" else None)
    shapes = [[leaf.shape[1:] for leaf in jax.tree.leaves(tree)] for tree in (x, outputs)]
    if shapes[0] != shapes[1] or len({*map(jax.tree.structure, (x, outputs))}) > 1:
        expected, found = map(_shapes, (x, outputs))
        raise ValueError(f"a repair must return a design shaped like x, {expected}, not {found}")
    return jax.tree.map(lambda new, old: new.astype(old.dtype), outputs, x)


def not_one_number(found: Any) -> ValueError:
    return ValueError(
        f"the objective must return one number for each design, not {found}; "
        "sum or weight the parts, give constraints their own function, "
        "or pass has_aux=True if it returns (value, extra data)"
    )


def _shapes(tree: PyTree) -> str:
    return repr(jax.tree.map(lambda leaf: str(leaf.shape[1:]), tree))


def _values(outputs: Any, rows: int) -> Any:
    if not hasattr(outputs, "shape") or outputs.size != rows:
        raise not_one_number(jax.tree.map(lambda leaf: f"shape {leaf.shape[1:]}", outputs))
    if not any(jnp.issubdtype(outputs.dtype, kind) for kind in (jnp.floating, jnp.integer, bool)):
        raise TypeError(f"the objective must return a real number, not {outputs.dtype}")
    return outputs.reshape(rows)


def _values_and_aux(outputs: Any, rows: int) -> tuple[Any, PyTree]:
    if not isinstance(outputs, tuple | list) or len(outputs) != 2:
        raise TypeError("with has_aux=True, the objective must return a pair (value, aux)")
    for leaf in jax.tree.leaves(outputs[1]):
        if not any(jnp.issubdtype(leaf.dtype, kind) for kind in (jnp.number, bool)):
            raise TypeError(f"aux must hold only numbers and arrays of them, not {leaf.dtype}")
        if leaf.shape[:1] != (rows,):
            raise ValueError(f"aux needs a row for each of {rows} designs, not {leaf.shape}")
        if leaf.dtype.kind in "iu" and leaf.dtype.itemsize > default_int().itemsize:
            require_within(leaf, jnp.iinfo(default_int()).max, "a number in aux")
    return _values(outputs[0], rows), outputs[1]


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
