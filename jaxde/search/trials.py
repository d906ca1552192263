"""Evaluating a generation inside the compiled loop, with the derivatives that it asks for.

A descent has one design in a batch that is shaped for a population. A CPU then spares the rest.
"""

from typing import Any

import jax
import jax.numpy as jnp

from jaxde.arrays import choose, first_rows, take, with_rows
from jaxde.encodings.stacks import spread
from jaxde.evaluation.derivatives import jacobian, residual_jacobian, with_gradient
from jaxde.evaluation.evaluator import Evaluated, Evaluator
from jaxde.operators.loops import in_any_run, masked, only_if
from jaxde.refine.marquardt import Model
from jaxde.search.search import Search
from jaxde.search.state import State
from jaxde.strategies.base import wants


def evaluate_trials(search: Search, evaluator: Evaluator, state: State, keys: Any) -> Evaluated:
    def plain() -> Evaluated:
        return _evaluated(search, evaluator, state, keys)

    if not (count := search.linearised):
        return plain()

    def linearised(due: jax.Array) -> Evaluated:
        each = jax.vmap(residual_jacobian, (None, None, 0))
        new, *rows = each(search.layout, evaluator, first_rows(state.trials, count))
        new = choose(due, with_rows(new, state.rows), rest._replace(derivatives=None, models=None))
        return new._replace(derivatives=rest.derivatives, models=jax.vmap(Model.of)(*rows))

    rest = masked(~state.linearised & ~state.done, lambda _: plain(), _blank(plain))
    rest = rest._replace(models=search.blank_models())
    return masked(state.linearised & ~state.done, linearised, rest)


def _evaluated(search: Search, evaluator: Evaluator, state: State, keys: Any) -> Evaluated:
    x, count = search.stacked_designs(state), search.pending(state)
    genes = take(state.trials, jnp.int32(0))

    def whole() -> Evaluated:
        return evaluator(spread(x), count, keys)

    def counted(count: jax.Array) -> Evaluated:
        full = in_any_run(count == state.rows)
        some = masked(full, lambda _: whole(), _blank(whole))
        short = ~full & (count > 0)
        return masked(short, lambda due: choose(due, evaluator.first(x, count, keys), some), some)

    def signed(rows: jax.Array) -> jax.Array:
        return jnp.concatenate([-rows[:1], rows[1:]]) if search.maximize is True else rows

    if not wants(search.strategy, "derivatives") or (
        evaluator.constrained and not search.differentiable
    ):
        return whole()
    if not search.differentiable:
        return counted(count)

    due, none = state.derivatives & ~state.done, jnp.zeros(search.jacobian_shape)
    if evaluator.constrained or evaluator.form.objectives is not None:
        rows = only_if(due, lambda _: signed(jacobian(search.layout, evaluator, genes)), none)
        return whole()._replace(derivatives=rows)

    def first_row(due: jax.Array) -> Evaluated:
        one = with_gradient(search.layout, evaluator, genes)
        row = due & (jnp.arange(state.rows, dtype=jnp.int32) == 0)
        new = choose(row, one._replace(derivatives=None), rest._replace(derivatives=None))
        return new._replace(derivatives=signed(one.derivatives))

    rest = counted(jnp.where(due & (count == 1), 0, count))._replace(derivatives=none)
    return masked(due, first_row, rest)


def _blank(function: Any) -> Evaluated:
    return jax.tree.map(lambda like: jnp.zeros(like.shape, like.dtype), jax.eval_shape(function))
