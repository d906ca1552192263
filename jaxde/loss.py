"""From a fit's residuals to the number that it minimises."""

import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxde.arrays import Numeric, PyTree, array_module, as_array, default_float, is_traced
from jaxde.checks import require_choice
from jaxde.pytree import Pytree, static

# SciPy's losses, of a squared residual `z`, in forms that keep their digits near 0.
_LOSSES: dict[str, Callable[[Any, Any], Any]] = {
    "linear": lambda xp, z: z,
    "soft_l1": lambda xp, z: 2 * z / (xp.sqrt(1 + z) + 1),
    "huber": lambda xp, z: xp.where(z <= 1, z, 2 * xp.sqrt(xp.maximum(z, 1)) - 1),
    "cauchy": lambda xp, z: xp.log1p(z),
    "arctan": lambda xp, z: xp.arctan(z),
}


class Loss(Pytree):
    """See `jaxde.least_squares`. Its methods take residuals with a row for each design."""

    name: str = static()
    f_scale: Numeric
    sigma: PyTree

    @classmethod
    def of(cls, name: str, f_scale: Numeric, sigma: PyTree) -> "Loss":
        require_choice("loss", name, _LOSSES)
        if np.ndim(f_scale):
            raise ValueError(f"f_scale must be one number, not of shape {np.shape(f_scale)}")
        sigma = None if sigma is None else as_arrays(sigma)
        return cls(
            name,
            _positive("f_scale", f_scale),
            jax.tree.map(lambda own: _positive("sigma", own), sigma),
        )

    def scaled(self, residuals: PyTree) -> Numeric:
        """Side by side, each divided by its `sigma`. A complex one counts as two."""
        xp, dtype, columns = array_module(residuals, self), default_float(), []
        for leaf in map(as_array, jax.tree.leaves(self._divided(residuals))):
            flat = leaf.reshape(len(leaf), math.prod(leaf.shape[1:]))
            columns += [flat.real, flat.imag] if flat.dtype.kind == "c" else [flat]
        return xp.concatenate([column.astype(dtype) for column in columns], 1)

    def roots(self, residuals: PyTree) -> Numeric:
        """The numbers whose squares are the losses, so that any loss is a sum of squares."""
        scaled = self.scaled(residuals)
        if self.name == "linear":
            return scaled
        xp = array_module(scaled)
        z = (scaled / xp.asarray(self.f_scale, scaled.dtype)) ** 2
        z = xp.maximum(z, float(np.finfo(scaled.dtype).eps))
        return scaled * xp.sqrt(_LOSSES[self.name](xp, z) / z)

    def values(self, residuals: PyTree) -> Numeric:
        with np.errstate(all="ignore"):
            return (self.roots(residuals) ** 2).sum(1)

    def variance(self, scaled: jax.Array, fitted: jax.Array) -> jax.Array:
        """What multiplies the inverse of J'J, for one design that has `fitted` so many numbers.

        Under a robust loss it is Huber's (1981, section 7.6), which the residuals always decide.
        """
        count = len(scaled)
        left = jnp.where(count > fitted, count - fitted, 0).astype(scaled.dtype)
        if self.name == "linear":
            estimate = jnp.where(left > 0, (scaled**2).sum() / left, jnp.inf)
            return estimate if self.sigma is None else jnp.ones_like(estimate)

        def total(scaled: jax.Array) -> jax.Array:
            scale = jnp.asarray(self.f_scale, scaled.dtype)
            return scale**2 * _LOSSES[self.name](jnp, (scaled / scale) ** 2).sum() / 2

        pulls, slopes = jax.jvp(jax.grad(total), (scaled,), (jnp.ones_like(scaled),))
        correction = 1 + (count - left) / count * slopes.var() / slopes.mean() ** 2
        estimate = (correction / slopes.mean()) ** 2 * (pulls**2).sum() / left
        return jnp.where((left > 0) & (slopes.mean() > 0), estimate, jnp.inf)

    def _divided(self, residuals: PyTree) -> PyTree:
        def divided(sigma: Numeric, leaf: Numeric) -> Numeric:
            xp, leaf = array_module(sigma, leaf), as_array(leaf)
            sigma = xp.broadcast_to(xp.asarray(sigma, default_float()), leaf.shape[1:])[None]
            dtype = np.promote_types(sigma.dtype, np.csingle if leaf.dtype.kind == "c" else np.half)
            return leaf.astype(dtype) / sigma.astype(dtype)

        def each(sigma: Numeric, part: PyTree) -> PyTree:
            return jax.tree.map(lambda leaf: divided(sigma, leaf), part)

        if self.sigma is None:
            return residuals
        try:
            return jax.tree.map(each, self.sigma, residuals)
        except ValueError:
            given = jax.tree.map(lambda leaf: str(leaf.shape), self.sigma)
            wanted = jax.tree.map(lambda leaf: str(leaf.shape[1:]), residuals)
            raise ValueError(
                f"sigma must be one number or shaped like the residuals, {wanted}, not {given}"
            ) from None


def as_arrays(tree: PyTree) -> PyTree:
    """With an array for each number, and for each list or tuple of numbers."""

    def is_numbers(node: Any) -> bool:
        if type(node) not in (list, tuple) or not node:
            return False
        return all(np.isscalar(own) or getattr(own, "shape", None) == () for own in node)

    return jax.tree.map(lambda own: array_module(own).asarray(own), tree, is_leaf=is_numbers)


def _positive(name: str, value: Numeric) -> Numeric:
    if is_traced(value):
        return value
    array = np.asarray(value)
    if array.dtype.kind not in "fiu" or not ((array > 0) & (array < np.inf)).all():
        raise ValueError(f"{name} must be above 0 and finite, not {value!r}")
    return array.astype(float)
