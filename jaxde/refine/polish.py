"""Descent by an optax optimiser inside a box, one evaluation a step."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from jaxde.arrays import Numeric, PyTree, choose
from jaxde.operators.loops import loop
from jaxde.operators.selection import Fitness, better

_SHORTEST_STEP = 1e-9


class Point(NamedTuple):
    """An evaluated position, and the design that was evaluated for it."""

    position: jax.Array
    design: PyTree
    fitness: Fitness
    gradient: jax.Array


class _Search(NamedTuple):
    point: Point
    direction: jax.Array
    step: jax.Array
    state: Any
    remembers: jax.Array
    evaluations: jax.Array
    going: jax.Array


@functools.cache
def default_optimizer() -> Any:
    import optax  # It takes a while to load, and most calls never need it.

    return optax.lbfgs(linesearch=None)


def polish(
    measure: Callable[[jax.Array], Point],
    start: Point,
    low: jax.Array,
    high: jax.Array,
    optimizer: Any,
    budget: Numeric,
) -> tuple[Point, jax.Array]:
    """The best point met, `start` included, and the number of calls of `measure`.

    The optimiser only suggests directions. Each step is clipped to the box and shortened until it
    does no harm, so nothing escapes the bounds or the count. When a direction fails the optimiser
    starts afresh, and when a fresh one fails the search ends.
    """
    import optax

    optimizer = optax.with_extra_args_support(optimizer)
    blank = optimizer.init(start.position)

    def suggest(point: Point, state: Any) -> tuple[jax.Array, Any]:
        x, gradient = point.position, point.gradient
        held = ((x <= low) & (gradient > 0)) | ((x >= high) & (gradient < 0))
        gradient = jnp.where(held | ~jnp.isfinite(gradient), 0, gradient)
        # An optimiser's own line search is shown a flat floor, so it accepts its first step.
        floor = -jnp.finfo(x.dtype).max / 4
        with jax.numpy_dtype_promotion("standard"):  # optax mixes kinds of integer.
            direction, state = optimizer.update(
                gradient,
                state,
                x,
                value=point.fitness.value,
                grad=gradient,
                value_fn=lambda position: floor + 0 * position.sum(),
            )
        return jnp.where(held | ~jnp.isfinite(direction), 0, direction), state

    def candidate(search: _Search) -> jax.Array:
        return jnp.clip(search.point.position + search.step * search.direction, low, high)

    def try_step(search: _Search) -> _Search:
        position = candidate(search)
        tried = measure(position)
        first = search.evaluations == 0
        improved = better(tried.fitness, search.point.fitness)
        point = choose(improved, tried, search.point)
        point = point._replace(gradient=jnp.where(first, tried.gradient, point.gradient))

        stuck = ~improved & ((search.step < _SHORTEST_STEP) | (position == point.position).all())
        direction, state = suggest(point, choose(stuck, blank, search.state))
        turned = _Search(
            point,
            direction,
            jnp.ones_like(search.step),
            jax.tree.map(lambda new, old: jnp.asarray(new, jnp.result_type(old)), state, blank),
            remembers=improved,
            evaluations=search.evaluations + 1,
            going=improved | search.remembers,
        )
        shortened = search._replace(step=search.step / 4, evaluations=turned.evaluations)
        return choose(improved | stuck, turned, shortened)

    # The first step has no length: it only fetches the gradient.
    still, one = jnp.zeros_like(start.position), jnp.ones((), start.position.dtype)
    search = _Search(start, still, one, blank, jnp.bool(True), jnp.int32(0), jnp.bool(True))
    search = loop(lambda s: s.going & (s.evaluations < budget), try_step, search)
    return search.point, search.evaluations
