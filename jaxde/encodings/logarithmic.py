"""Whole numbers on a log scale: each doubling is about as likely."""

import jax
import jax.numpy as jnp
import numpy as np

from jaxde.arrays import Numeric, array_module, default_float, default_int
from jaxde.checks import require_within
from jaxde.encodings.real import Box
from jaxde.pytree import static
from jaxde.space import Integer, Shape


class LogIntegers(Box):
    """A gene from log(k) to log(k + 1) stands for k."""

    least: Numeric
    most: Numeric
    shape: Shape = static()

    def decode(self, genes: jax.Array) -> jax.Array:
        whole = jnp.floor(jnp.exp(genes)).astype(default_int())
        return jnp.clip(whole, self.least[None], self.most[None]).reshape(-1, *self.shape)

    def encode(self, values: jax.Array, genes: jax.Array) -> jax.Array:
        flat = values.reshape(genes.shape).astype(default_int())
        middle = self.clip(jnp.log(flat.astype(genes.dtype) + 0.5))
        return jnp.where(self.decode(genes).reshape(genes.shape) == flat, genes, middle)


def log_integers(variable: Integer, boundary: str) -> LogIntegers:
    xp = array_module(variable)
    least, most = (
        xp.broadcast_to(b, variable.shape).ravel() for b in (variable.low, variable.high)
    )
    require_within(most, np.iinfo(default_int()).max, "a value")
    low, high = (xp.log(b.astype(float)).astype(default_float()) for b in (least, most + 1.0))
    least, most = (bound.astype(default_int()) for bound in (least, most))
    return LogIntegers(low, high, boundary, least, most, variable.shape)
