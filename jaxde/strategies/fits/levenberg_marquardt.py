"""Levenberg-Marquardt from many starts, with a population of the optima that it finds.

With derivatives from JAX, each row of a batch is a trial of one of several descents. Without, a
batch is one trial and its neighbours for forward differences.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp

from jaxde.arrays import Numeric, choose, default_float, first, first_rows, repeated, take
from jaxde.checks import require_range
from jaxde.encodings.base import Encoding, Genes
from jaxde.operators.selection import Fitness, best_index
from jaxde.refine.marquardt import Model
from jaxde.strategies.base import Method, Strategy
from jaxde.strategies.context import Batch, Context, Members, Summary, Task
from jaxde.strategies.descents import MUCH, gains
from jaxde.strategies.fits.descent import Descent, P
from jaxde.strategies.fits.differences import columns_of, neighbours
from jaxde.strategies.fits.evidence import Evidence, pattern
from jaxde.strategies.fits.starts import first_starts, later_starts
from jaxde.strategies.linearisation import has_slope, nudged, require_slopes

_OPTIMA, MOST_DESCENTS = 16, 16
# Each descent is to have this many steps of the budget, and all of them this many columns.
_STEPS, _MOST_COLUMNS = 100, 400
# A descent is given up if so many more steps like its latest would leave it behind the best.
_HORIZON, _LEAST_STEPS = P("HOR", 10.0), P("LEAST", 4)
# The steps that a run makes before it may end, or else this share of its budget.
_LEAST_EFFORT, _LEAST_SHARE = P("EFF", 288), 0.02
# Among others it has the first part of the budget and the last, and a share of each round between.
_FIRST, _LAST, _ROUND = 0.25, 0.95, 0.1


class Descents(NamedTuple):
    """A row for each descent under way.

    Attributes:
        random: Which began at a random design.
        optima: The best designs that descents have ended at, all of different values.
        seen: The best fitness that it has reached or started from.
        due: Whether a descent is to start from the run's best design.
    """

    descents: Descent
    random: jax.Array
    optima: Genes
    values: jax.Array
    seen: Fitness
    due: jax.Array
    steps: jax.Array
    evidence: Evidence


class LevenbergMarquardt(Strategy[Descents]):
    """For `least_squares`. It steps within the bounds, but takes no account of constraints.

    Attributes:
        share: Of the middle of the budget, which it claims if it takes turns with others.
    """

    share: Numeric = 0.6

    uneven = True
    wants = ("residuals",)

    def __post_init__(self) -> None:
        require_range("share", self.share, 0, 1)

    def can_change(self, block: Encoding) -> bool:
        return has_slope(block)

    def configure(self, task: Task) -> Method:
        if not task.residuals:
            raise ValueError("LevenbergMarquardt needs residuals; use jaxde.least_squares")
        require_slopes("strategies.LevenbergMarquardt", task)
        return self

    def batch_size(self, task: Task) -> int:
        size = task.layout.continuous.size
        if not task.differentiable:
            return 1 + size
        most = max(min(task.budget // _STEPS, _MOST_COLUMNS // size, MOST_DESCENTS), 1)
        return 2 ** (most.bit_length() - 1)

    def init(self, key: jax.Array, context: Context) -> Descents:
        count, (spreading, filling, nudging) = _count(context), jax.random.split(key, 3)
        layout, start = context.layout, context.best.genes
        if context.x0 is not None:
            start = take(layout.encode(first_rows(context.x0, 1), repeated(start, 1)), jnp.int32(0))
        elif layout.has_guess:
            start = layout.at_guess(start)
        starts = first_starts(spreading, count, context)
        given = first(int(context.has_start or count == 1), count)
        starts = choose(given, repeated(nudged(nudging, start, context), count), starts)
        return Descents(
            descents=jax.vmap(Descent.at, (0, None))(starts, layout),
            random=~given,
            optima=context.sample(filling, _OPTIMA),
            values=jnp.full(_OPTIMA, jnp.inf, float),
            seen=context.worst.strict,
            due=jnp.bool(False),
            steps=jnp.int32(0),
            evidence=Evidence.none(),
        )

    def ask(self, key: jax.Array, state: Descents, context: Context) -> tuple[Genes, Descents]:
        trials = state.descents.trial
        return trials if context.differentiable else neighbours(trials, context), state

    def tell(self, key: jax.Array, state: Descents, batch: Batch, context: Context) -> Descents:
        count, layout, (breeding, nudging) = _count(context), context.layout, jax.random.split(key)
        genes, fitness, residuals = first_rows((batch.genes, batch.fitness.strict, batch.residuals), count)
        models = batch.models
        if not context.differentiable:
            models = repeated(Model.of(residuals[0], columns_of(batch, context)), 1)
        models = first_rows(models, count)._replace(value=fitness.value)
        descents = jax.vmap(Descent.told, (0, 0, 0, None))(state.descents, genes, models, layout)

        best, values = context.best.fitness, descents.model.value
        row = best_index(fitness)
        own = take(fitness, row)
        leads = ~gains(best, own)
        record = leads & gains(own, state.seen)
        seen = choose(leads, own, state.seen)
        gap = values - jnp.where(best.violation is None or best.violation == 0, best.value, jnp.inf)
        promise = jnp.maximum(descents.pace, descents.promise)
        horizon = _HORIZON + P("GROW", 0.1) * context.generation.astype(gap.dtype)
        same = jnp.abs(gap) <= MUCH[gap.dtype.itemsize] * values
        evidence = choose(record, state.evidence._replace(settled=jnp.bool(False)), state.evidence)
        new = leads & gains(own, state.seen, MUCH)
        ended = descents.converged | ((descents.steps >= _LEAST_STEPS) & (horizon * promise < gap))
        ended |= same & evidence.settled
        ended &= ~descents.returning

        eps = float(jnp.finfo(gap.dtype).eps)
        sizes = jax.vmap(Model.size)(descents.model, layout.continuous_of(descents.genes))
        plain = jnp.minimum(evidence.plain, jnp.where(state.random & (descents.steps == 1), fitness.value, jnp.inf).min())
        exact = (values <= (30 * eps * sizes) ** 2) & (values <= 100 * eps * plain) & (gap <= 100 * values) & (plain < jnp.inf)
        pair = jax.vmap(pattern)(take(residuals, jnp.stack([row, context.generation % count])))
        counted = (ended & state.random).astype(gap.dtype)
        evidence = Evidence(
            pattern=jnp.where(leads, pair[0], evidence.pattern),
            clearest=jnp.maximum(evidence.clearest, pair.max()),
            plain=plain,
            exact=evidence.exact | (exact & descents.converged & (gap > -jnp.inf)).any(),
            settled=evidence.settled | (same & descents.converged & descents.regular).any(),
            returns=jnp.where(new, 0, evidence.returns) + jnp.where(same, counted, 0).sum(),
            descents=evidence.descents + counted.sum(),
            found=jnp.where(leads & (own.value < 0.95 * state.seen.value), _effort(state, context), evidence.found),
        )

        # The best new optimum takes the place of the worst.
        known = (jnp.abs(values[:, None] - state.values[None]) <= 1e-3 * values[:, None]).any(1)
        offered = jnp.where(ended & ~known, values, jnp.inf)
        at, worst = best_index(Fitness(offered)), best_index(Fitness(-state.values))
        place = (jnp.arange(_OPTIMA, dtype=jnp.int32) == worst) & (offered.min() < state.values.max())
        optima = choose(place, repeated(take(descents.genes, at), _OPTIMA), state.optima)
        kept = jnp.where(place, offered.min(), state.values)

        starts, random = later_starts(breeding, Members(optima, Fitness(kept), kept < jnp.inf), count, context)
        due = gains(best, seen)
        last = context.progress >= _LAST
        free = jnp.where(last & ~ended.any(), values == values.max(), ended)
        resumed = due & free & (jnp.cumsum(free, dtype=jnp.int32) == 1)
        starts = choose(resumed, repeated(nudged(nudging, context.best.genes, context), count), starts)
        ended |= resumed
        evidence = evidence._replace(settled=evidence.settled & ~due)
        new_state = Descents(
            descents=choose(ended, jax.vmap(Descent.at, (0, None))(starts, layout), descents),
            random=jnp.where(ended, random & ~resumed, state.random),
            optima=optima,
            values=kept,
            seen=choose(resumed.any(), best, seen),
            due=due,
            steps=state.steps + count,
            evidence=evidence,
        )
        return choose(batch.count >= context.batch_size, new_state, state)

    def summary(self, state: Descents, context: Context) -> Summary:
        progress, best = context.progress, context.best.fitness.value
        box, point = context.layout.continuous, context.layout.continuous_of(context.best.genes)
        held = (((point <= box.low) | (point >= box.high)) & (box.high > box.low)).any()
        rivals = ((state.values > 1.001 * best) & (state.values < 1.5 * best)).sum()
        within = (progress - _FIRST) / _ROUND % 1
        claims = (progress < _FIRST) | (progress >= _LAST) | (within >= 1 - self.share)
        return Summary(
            count=context.batch_size,
            linearised=True,
            claims=claims & context.past_x0 & ~context.done,
            certain=state.evidence.suffices(_effort(state, context) / jnp.where(held, 5, 1), rivals) & ~gains(context.best.fitness, state.seen),
        )


def _effort(state: Descents, context: Context) -> jax.Array:
    least = _LEAST_EFFORT * min(max(context.layout.continuous.size / 5, 1), 2) ** 3
    return jnp.minimum(state.steps.astype(default_float()) / least, context.progress / _LEAST_SHARE)


def _count(context: Context) -> int:
    return context.batch_size if context.differentiable else 1
