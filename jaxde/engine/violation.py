"""One number for how far a design is from feasible."""

import jax

from jaxde.pytree import Numeric, PyTree, array_module, as_array, default_float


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
