"""Reals in their own coordinates: the unit interval could not resolve 1e-36 near zero."""

from collections.abc import Sequence
from dataclasses import field

import jax
import jax.numpy as jnp
import numpy as np

from jaxde.arrays import Numeric, array_module, default_float, is_traced
from jaxde.encodings.base import Encoding
from jaxde.encodings.guess import Guess, closed_bounds
from jaxde.encodings.rounding import floats_within
from jaxde.operators.boundary import enforce_bounds
from jaxde.operators.mutation import Difference, add_differences
from jaxde.pytree import static
from jaxde.space import Real, Shape


class Box(Encoding):
    """Vectors between two corners, with the arithmetic of classic DE."""

    low: Numeric
    high: Numeric
    boundary: str = static()
    guess: Guess | None = field(default=None, kw_only=True)

    @property
    def size(self) -> int:
        return self.low.shape[-1]

    @property
    def width(self) -> Numeric:
        """The ranges of the first designs, which steps are measured in."""
        first = self.guess or self
        return first.high - first.low

    @property
    def span(self) -> jax.Array:
        """The `width`, with 1 for a variable that is fixed, so that one can divide by it."""
        return jnp.where(self.width > 0, self.width, 1)

    @property
    def extent(self) -> tuple[Numeric, Numeric, jax.Array]:
        return self.low, self.high, self.span

    def span_at(self, point: jax.Array) -> jax.Array:
        return self.span if self.guess is None else jnp.maximum(self.width_at(point), self.span)

    def width_at(self, points: jax.Array) -> jax.Array:
        """The `width` for steps from these points. It grows with their distance from a guess."""
        width = jnp.broadcast_to(self.width, points.shape)
        if self.guess is None:
            return width
        most = jnp.broadcast_to(self.high - self.low, points.shape)
        return jnp.minimum(width + jnp.abs(self.guess.offsets(points)), most)

    @property
    def merges(self) -> bool:
        """False if it breeds otherwise than any box."""
        return True

    def sample(self, unit: jax.Array) -> jax.Array:
        return self.clip((self.guess or self).low[None] + unit * self.width[None])

    def mutate(
        self, key: jax.Array, base: jax.Array, differences: Sequence[Difference]
    ) -> jax.Array:
        return add_differences(base, differences)

    def cross(
        self, key: jax.Array, targets: jax.Array, mutants: jax.Array, mask: jax.Array
    ) -> jax.Array:
        inside = self.inside(key, mutants, targets)
        trials = jnp.where(mask, inside, targets)
        if self.guess is None:
            return trials
        return self.clip(self.guess.jumped(jax.random.fold_in(jax.random.clone(key), 1), trials))

    def inside(self, key: jax.Array, mutants: jax.Array, targets: jax.Array) -> jax.Array:
        """Nothing with a guess is redrawn, as its other bound may be anywhere."""
        inside = enforce_bounds(key, mutants, targets, self.low, self.high, self.boundary)
        if self.guess is None or self.boundary != "redraw":
            return inside
        halfway = enforce_bounds(key, mutants, targets, self.low, self.high, "midpoint")
        return jnp.where(self.guess.given[None], halfway, inside)

    def merge(self, other: Encoding) -> "Box | None":
        if not isinstance(other, Box) or other.boundary != self.boundary:
            return None
        if not (self.merges and other.merges):
            return None
        return side_by_side([self, other], self.boundary)

    def distance(self, points: jax.Array, centre: jax.Array) -> jax.Array:
        """The root mean square of the offsets, as shares of the ranges. It is above 0."""
        offsets = (points - centre[None]) / self.span_at(centre)[None]
        return jnp.sqrt((offsets**2).mean()) + 1e-11

    def clip(self, genes: jax.Array) -> jax.Array:
        return jnp.clip(genes, self.low[None], self.high[None])


def side_by_side(boxes: Sequence[Box], boundary: str) -> Box:
    join, none = array_module(boxes).concatenate, np.zeros(0, default_float())
    low, high = (join([none, *(getattr(box, end) for box in boxes)]) for end in ("low", "high"))
    if all(box.guess is None for box in boxes):
        return Box(low, high, boundary)
    guesses = (box.guess or Guess.none(box.low, box.high) for box in boxes)
    return Box(low, high, boundary, guess=Guess(*map(join, zip(*guesses, strict=True))))


class Coordinates(Box):
    """A `Real`. On a log scale the genes are logarithms, and `limits` are the bounds as given."""

    shape: Shape = static()
    limits: tuple[Numeric, Numeric] | None = None

    def decode(self, genes: jax.Array) -> jax.Array:
        if self.limits is not None:
            genes = jnp.clip(jnp.exp(genes), self.limits[0][None], self.limits[1][None])
        return genes.reshape(-1, *self.shape)

    def encode(self, values: jax.Array, genes: jax.Array) -> jax.Array:
        flat = values.reshape(genes.shape).astype(genes.dtype)
        return self.clip(flat if self.limits is None else jnp.log(jnp.maximum(flat, 0)))

    def idle(self, genes: jax.Array) -> jax.Array:
        """Genes that an optimum leaves open, so that a derivative must hold them."""
        return jnp.zeros(genes.shape, bool)


def coordinates(variable: Real, boundary: str) -> Coordinates:
    variable.require_start()
    xp, dtype = array_module(variable), default_float()

    def flat(array: Numeric) -> Numeric:
        return xp.broadcast_to(array, variable.shape).ravel()

    low, high = flat(variable.low), flat(variable.high)
    if variable.guess is not None:
        point, scale = (flat(own).astype(float) for own in (variable.guess, variable.first_scale))
        unbounded = (low <= 0) if variable.log else (low == -np.inf), high == np.inf
        low, high = closed_bounds(low.astype(float), high.astype(float), point, scale, dtype)
        if variable.log:
            nearest = point * xp.minimum(point / high, float(np.finfo(dtype).eps) ** 2)
            low = xp.where(unbounded[0], xp.maximum(nearest, np.finfo(dtype).tiny), low)
    if is_traced(variable):
        low, high = low.astype(dtype), high.astype(dtype)
    else:
        low, high = floats_within(low, high, dtype)
    box = Coordinates(low, high, boundary, variable.shape)
    if variable.log:
        box = Coordinates(xp.log(low), xp.log(high), boundary, variable.shape, (low, high))
    if variable.guess is None:
        return box

    if variable.log:
        point, scale = xp.log(point), xp.log1p(scale / point)
    # A scale that is lost in the rounding of the guess would leave no room to move.
    scale = xp.maximum(scale, 8 * float(np.finfo(dtype).eps) * xp.abs(point))
    point, low, high = (
        xp.clip(point + side * scale, box.low, box.high).astype(dtype) for side in (0, -1, 1)
    )
    return box.replace(guess=Guess(point, low, high, np.ones(len(low), bool), *unbounded))
