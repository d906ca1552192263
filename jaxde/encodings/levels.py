"""The values of a discrete variable, numbered from 0 for the encodings to work on."""

import math

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxde.arrays import Numeric, PyTree, array_module, default_float, default_int, is_traced, take
from jaxde.checks import MORE_PRECISION, precision_remedy, require_within
from jaxde.choices import Chosen, Options
from jaxde.encodings.rounding import floats_within
from jaxde.pytree import Pytree, static
from jaxde.space import Binary, Categorical, Choice, Integer, Ordinal, Real, Shape, in_decimal_units


class Levels(Pytree):
    """`count` values in each dimension: from `table` or `options`, or whole from `first` on."""

    count: Numeric
    shape: Shape = static()
    first: Numeric | None = None
    table: Numeric | None = None
    options: Options | None = static(default=None)

    def values(self, index: jax.Array) -> PyTree:
        if self.options is not None:
            return Chosen(index.astype(jnp.int32).reshape(-1, *self.shape), self.options)
        if self.table is not None:
            return take(self.table, index).reshape(-1, *self.shape)
        whole = index.astype(default_int())
        return (whole if self.first is None else whole + self.first[None]).reshape(-1, *self.shape)

    def index(self, values: PyTree) -> jax.Array:
        values = values.index if isinstance(values, Chosen) else values
        flat = values.reshape(len(values), -1)
        if self.table is not None:
            gaps = flat[..., None].astype(self.table.dtype) - self.table[None, None]
            return jnp.abs(gaps).argmin(-1).astype(jnp.int32)
        whole = flat.astype(default_int())
        index = (whole if self.first is None else whole - self.first[None]).astype(jnp.int32)
        return jnp.clip(index, 0, self.count[None] - 1)


class Steps(Levels, kw_only=True):
    """Reals `(first + k * stride) / scale`, which rounding may not take beyond the `limits`."""

    stride: Numeric
    scale: Numeric
    limits: tuple[Numeric, Numeric]

    def values(self, index: jax.Array) -> jax.Array:
        units = self.first[None] + index.astype(self.stride.dtype) * self.stride[None]  # type: ignore[index]
        # XLA would multiply by the reciprocal of a divisor that is constant or broadcast.
        reals = units / lax.optimization_barrier(
            jnp.broadcast_to(self.scale, units.shape) + 0 * units
        )
        return jnp.clip(reals, *(limit[None] for limit in self.limits)).reshape(-1, *self.shape)

    def index(self, values: jax.Array) -> jax.Array:
        units = values.reshape(len(values), -1).astype(self.stride.dtype) * self.scale
        steps = jnp.round((units - self.first[None]) / self.stride[None])  # type: ignore[index]
        return jnp.clip(steps.astype(jnp.int32), 0, self.count[None] - 1)


def levels_of(variable: Real | Integer | Ordinal | Categorical | Choice | Binary) -> Levels:
    shape, size = variable.shape, math.prod(variable.shape)
    if isinstance(variable, Real):
        return _steps(variable)
    if isinstance(variable, Integer):
        return _integer_levels(variable)
    if isinstance(variable, Ordinal):
        table = variable.values
        if table.dtype.kind == "f":
            require_within(table, float(np.finfo(default_float()).max), "a value")
            table = table.astype(default_float())
        else:
            _check_fits(table)
            table = table.astype(default_int())
        return Levels(np.full(size, len(table), np.int32), shape, table=table)
    if isinstance(variable, Choice):
        count = len(variable.options)
        return Levels(np.full(size, count, np.int32), shape, options=variable.options)
    count = len(variable.labels) if isinstance(variable, Categorical) else 2
    return Levels(np.full(size, count, np.int32), shape)


def _integer_levels(variable: Integer) -> Levels:
    xp = array_module(variable)
    bounds = [xp.broadcast_to(b, variable.shape).ravel() for b in (variable.low, variable.high)]
    for bound in bounds:
        _check_fits(bound)
    if not is_traced(variable):
        _check_count(bounds[1].astype(float) - bounds[0] + 1)
    low, high = (bound.astype(default_int()) for bound in bounds)
    return Levels((high - low + 1).astype(np.int32), variable.shape, first=low)


def _steps(variable: Real) -> Steps:
    xp, dtype = array_module(variable), default_float()
    numbers = variable.low, variable.high, variable.step
    low, high, step = (xp.broadcast_to(number, variable.shape).ravel() for number in numbers)
    rounding = 4 * max(np.finfo(xp.result_type(number, 1.0)).eps for number in (low, high, step))
    count = xp.floor((high - low + rounding * (abs(low) + abs(high))) / step) + 1
    limits = low.astype(dtype), high.astype(dtype)
    if not is_traced(variable):
        _check_count(count)
        limits = floats_within(low, high, dtype)
        if (step < np.finfo(dtype).eps * np.maximum(abs(low), abs(high))).any():
            raise ValueError(f"its step is too fine for {dtype}; {precision_remedy('widen it')}")
    first, stride, scale = (xp.asarray(a).astype(dtype) for a in in_decimal_units(low, step))
    return Steps(
        count.astype(np.int32), variable.shape, first, stride=stride, scale=scale, limits=limits
    )


def _check_count(count: np.ndarray) -> None:
    # A float must tell all the parts of the unit interval apart, and their middles too.
    most = 2**22 if default_float() == np.float32 else 2**31 - 1
    if (count > most).any():
        remedy = MORE_PRECISION if most == 2**22 else "use a plain Real and round it"
        raise ValueError(f"it has more than {most:,} values; narrow it, or {remedy}")


def _check_fits(whole: Numeric) -> None:
    require_within(whole, np.iinfo(default_int()).max, "a value")
