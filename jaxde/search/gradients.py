"""Derivatives of a result, from the conditions at its optimum rather than through the search.

The value follows the envelope theorem, and the real variables the implicit function theorem,
with those on a bound held there. Both need a stationary point. Where a flaw shows only at run
time under `jit`, and so cannot be raised, the derivative is NaN.
"""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import lax
from jax.custom_derivatives import SymbolicZero, zero_from_primal
from jax.extend import core

from jaxde.arrays import PyTree, is_traced
from jaxde.encodings.layout import Layout
from jaxde.encodings.real import Coordinates
from jaxde.precision import full_products
from jaxde.search.job import Job
from jaxde.search.outcome import Outcome
from jaxde.search.reals import idle_reals, real_bounds, real_parts, real_vector, with_reals
from jaxde.search.reverse_only import by_reverse_mode, has_reverse_rule, slope_of

# A Newton step may be this share of a variable's range at a point that counts as stationary.
_NEAR = 0.01


def differentiable(job: Job, result: Outcome) -> Outcome:
    """`result`, tied to all that the job depends on, be it in `args` or closed over."""
    if not jnp.issubdtype(result.fun.dtype, jnp.floating):
        return result
    refusal = _refusal(job)
    evaluator = job.evaluator if refusal else job.evaluator.replace(repairs=())

    def evaluate(x: PyTree) -> Any:
        value, violation, _, aux, *_ = evaluator.one(x)
        return value.astype(result.fun.dtype), aux, violation

    design = jax.tree.map(lambda leaf: leaf[0], result._rows()[0])
    # Tracing turns everything that the functions depend on into explicit constants.
    traced, shapes = jax.make_jaxpr(evaluate, return_shape=True)(design)
    program, sign = _without_constants(traced.jaxpr), -1 if result.maximize else 1

    def objective(constants: Any, x: PyTree) -> Any:
        outputs = jax.core.eval_jaxpr(program, constants, *jax.tree.leaves(x))
        return jax.tree.unflatten(jax.tree.structure(shapes), outputs)[:2]

    @jax.custom_jvp
    def tie(result: Outcome, algorithm: Any, constants: Any, layout: Layout) -> Outcome:
        return result

    def tie_jvp(primals: Any, tangents: Any) -> tuple[Outcome, Outcome]:
        if refusal:
            raise TypeError(f"jaxde cannot differentiate this result: {refusal}")
        if not all(isinstance(t, SymbolicZero) for t in jax.tree.leaves(tangents[1])):
            raise TypeError("a result has no gradient in F, CR and the like; sweep them by vmap")
        result, moved = tie(*primals), _moved(tuple(primals[2:]), tuple(tangents[2:]))
        with full_products():
            x, fun, aux = _tangents(
                objective, has_reverse_rule(program), sign, result._design, *moved
            )
        blank = jax.tree.map(_dense, result, zero_from_primal(result, symbolic_zeros=True))
        names = "history", "observed", "population"
        unknown = _unknown({name: getattr(blank, name) for name in names}, fun)
        return result, blank.replace(x=x, fun=fun, aux=aux, **unknown)

    tie.defjvp(tie_jvp, symbolic_zeros=True)
    return tie(result, job.search.strategy, list(traced.consts), job.search.layout)


def _without_constants(program: core.Jaxpr) -> core.Jaxpr:
    """Newer JAX keeps their values in it, and a derivative rule must not hold on to tracers."""
    parts = program.constvars, program.invars, program.outvars, program.eqns, program.effects
    return core.Jaxpr(*parts, program.debug_info)


def _moved(data: PyTree, tangents: PyTree) -> tuple[Callable[[Any], PyTree], Any, Any]:
    """The leaves that are differentiated and their tangents, after what puts them in the whole."""
    leaves, structure = jax.tree.flatten(data)
    changes = dict(enumerate(jax.tree.leaves(tangents)))
    changes = {n: t for n, t in changes.items() if not isinstance(t, SymbolicZero)}

    def whole(moved: dict[int, Any]) -> PyTree:
        return jax.tree.unflatten(structure, (dict(enumerate(leaves)) | moved).values())

    return whole, {n: leaves[n] for n in changes}, changes


def _refusal(job: Job) -> str | None:
    evaluator = job.evaluator
    if job.search.value_shape:
        return "a front has no derivative; minimize a weighted sum of its objectives instead"
    if evaluator.on_host:
        return "a host function has no derivative"
    if evaluator.noisy:
        return "the objective is noisy; fix its noise through args"
    if evaluator.constrained or (evaluator.repairs and real_parts(job.search.layout)):
        return "constraints or a repair move the optimum; use bounds or a smooth penalty"
    return None


def _tangents(
    objective: Callable[[Any, PyTree], Any],
    reverse_only: bool,
    sign: int,
    x: PyTree,
    whole: Callable[[Any], tuple[Any, Layout]],
    data: Any,
    change: Any,
) -> tuple[PyTree, jax.Array, PyTree]:
    layout = whole(data)[1]
    z, (low, high) = real_vector(layout, x), real_bounds(layout)

    def design(z: jax.Array, data: Any) -> PyTree:
        layout = whole(data)[1]
        return with_reals(layout, _looked_up(layout, x), z)

    def output(number: int, z: jax.Array, data: Any) -> PyTree:
        return objective(whole(data)[0], design(z, data))[number]

    def signed(z: jax.Array, data: Any) -> jax.Array:
        return sign * output(0, z, data)

    value: Any = functools.partial(output, 0)
    aux: Any = functools.partial(output, 1)
    slope: Any = jax.grad(signed)
    if reverse_only:
        value = by_reverse_mode(value)
        aux = by_reverse_mode(aux)
        slope = slope_of(signed, low, high)
    idle = idle_reals(layout, x)
    fixed = lax.stop_gradient((z, data, low, high))
    refined, held, at_low, stationary = _examine(
        lambda z: slope(z, fixed[1]), fixed[0], *fixed[2:], idle
    )
    z += refined - fixed[0]
    hessian = jax.jacfwd(slope)(z, data)
    if not is_traced(stationary) and not stationary:
        raise ValueError(
            "jaxde cannot differentiate this result: it is not at a smooth optimum; "
            "raise max_evaluations, or smooth the objective"
        )
    valid = jnp.where(stationary, 1, jnp.nan).astype(z.dtype)

    _, (low_change, high_change) = jax.jvp(lambda d: real_bounds(whole(d)[1]), (data,), (change,))
    carried = jnp.where(held, jnp.where(at_low, low_change, high_change), 0)
    fun_change = jax.jvp(value, (z, data), (carried, change))[1]

    pull = jnp.where(held, 0, jax.jvp(slope, (z, data), (carried, change))[1])
    system = jnp.where(held[:, None] | held[None], jnp.eye(len(z)), hessian)
    moved = carried - jnp.linalg.inv(system) @ pull if len(z) else carried
    x_change = jax.jvp(design, (z, data), (valid * moved, change))[1]
    aux_change = jax.jvp(aux, (z, data), (valid * moved, change))[1]
    return _unknown_for_own_encodings(layout, x_change, fun_change), valid * fun_change, aux_change


def _examine(
    slope: Callable[[jax.Array], jax.Array],
    z: jax.Array,
    low: jax.Array,
    high: jax.Array,
    idle: jax.Array,
) -> tuple[jax.Array, jax.Array, jax.Array, jax.Array]:
    """The point one Newton step on, what is held, which of that at `low`, and if it is stationary.

    At a smooth optimum the step is short and the slope falls along it. Across a kink it does not.
    """
    gradient, hessian = slope(z), jax.jacfwd(slope)(z)
    curvature, near, at_low = jnp.diagonal(hessian), _NEAR * (high - low), gradient > 0
    room = jnp.where(at_low, z - low, high - z)
    held = idle | (high == low) | ((room <= near) & (jnp.abs(gradient) > curvature * room))
    short = held | (jnp.abs(gradient) <= curvature * near) | (gradient == 0)
    if not len(z):
        return z, held, at_low, short.all()

    free = ~held & (curvature > 0)
    scale = jnp.where(free, lax.rsqrt(curvature), 0)
    balanced = jnp.where(free[:, None] & free[None], scale[:, None] * hessian * scale[None], 0)
    inverse = jnp.linalg.pinv(balanced, hermitian=True)
    refined = jnp.clip(z - scale * (inverse @ jnp.where(free, scale * gradient, 0)), low, high)
    before, after = (jnp.where(free, scale * jnp.abs(g), 0) for g in (gradient, slope(refined)))
    rounding = jnp.sqrt(jnp.finfo(z.dtype).eps) * (jnp.abs(z) + _NEAR * near)
    falls = (after <= before.max() / 2) | (after * scale <= rounding)
    return refined, held, at_low, (short & falls).all()


def _looked_up(layout: Layout, x: PyTree) -> PyTree:
    """`x` with each Ordinal read from its table again, since the table may be differentiated."""
    leaves = layout.structure.flatten_up_to(lax.stop_gradient(x))
    for at, part in enumerate(layout.parts):
        if (levels := getattr(part, "levels", None)) and levels.table is not None:
            leaves[at] = levels.values(lax.stop_gradient(levels).index(leaves[at][None]))[0]
    return layout.structure.unflatten(leaves)


def _unknown_for_own_encodings(layout: Layout, change: PyTree, fun_change: jax.Array) -> PyTree:
    leaves = layout.structure.flatten_up_to(change)
    for at, part in enumerate(layout.parts):
        built_in = isinstance(part, Coordinates) or hasattr(part, "levels")
        if not built_in:
            leaves[at] = _unknown(leaves[at], fun_change)
    return layout.structure.unflatten(leaves)


def _unknown(tangents: PyTree, fun_change: jax.Array) -> PyTree:
    """NaN for each float, in a form that reverse mode can transpose."""
    return jax.tree.map(
        lambda t: fun_change * jnp.full_like(t, jnp.nan) if t.dtype == fun_change.dtype else t,
        tangents,
    )


def _dense(primal: Any, tangent: Any) -> Any:
    if not isinstance(tangent, SymbolicZero):
        return tangent
    return zero_from_primal(primal)
