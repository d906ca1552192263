"""Sequential quadratic programming on the continuous variables, with all others held.

Each direction minimises a quadratic model within the linearised constraints. The model's inverse
Hessian is `root @ root.T`, learnt by damped BFGS (Powell 1978), so in the coordinates of `root` that
is a projection. Steps are judged by the objective plus weighted violations.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp

from jaxde.arrays import Numeric, choose, default_float, repeated, take
from jaxde.checks import require_range
from jaxde.encodings.base import Encoding, Genes
from jaxde.encodings.layout import is_real
from jaxde.encodings.real import Coordinates
from jaxde.operators.loops import loop
from jaxde.precision import full_products
from jaxde.refine.projection import combined, nonzero, norm, project, times
from jaxde.strategies.base import Method, Strategy
from jaxde.strategies.context import Batch, Context, Summary, Task
from jaxde.strategies.linearisation import COARSEST, Linearisation, nudged

# The share of its forecast that a step must gain, and the most trials along one direction.
_SUFFICIENT, _MOST_TRIALS = 1e-4, 9
_DAMPING = 0.2
# A step may lose this share of what the last ones gained, as a curved constraint demands.
_MEMORY = 0.6
_SHORT, _MOST_SHORT = 0.02, 4
# The most by which the whole root grows at its first update, and at each later one.
_FIRST_GROWTH, _GROWTH = 10.0, 1.5
# Directions may fail this often in one descent, and so many steps may seek feasibility at its end.
_MOST_FAILURES, _MOST_RESTORATIONS = 3, 6
# A step aims this many rounding errors inside each limit, and this share inside a tolerance.
_MARGIN, _MARGIN_OF_TOLERANCE = 4, 0.005
# A descent ends once its forecast is this share of its distance to the run's best value.
_HOPELESS = 1e-3
# Forecasts that fall to this share of the largest show that the derivatives are of use.
_DWINDLED = 1e-3
# The error of a step, in roundings of its largest part.
_ROUNDINGS = 64


class Line(NamedTuple):
    """Trials lie at `length * direction + length**2 * correction`, in the coordinates of `root`.

    Attributes:
        gain: The fall in the merit that the slopes forecast for a length of 1.
        slope: That of the Lagrangian where the line begins.
        bend: By how much the first trial's constraints were off their linear forecast.
        within: Whether the linearised constraints could all be met.
    """

    direction: jax.Array
    correction: jax.Array
    length: jax.Array
    trials: jax.Array
    gain: jax.Array
    slope: jax.Array
    bend: jax.Array
    within: jax.Array


class Iterate(NamedTuple):
    """One descent.

    Attributes:
        here: The latest design that was accepted.
        weights: Of the violations in the merit.
        allowance: By how much the merit may rise.
        short: The steps on end that had to be cut very short, as at a jump in the values.
        updates: Of `root`, since it was last set afresh. It is -1 until the first direction.
        idle: Whether the line has no more to gain than rounding.
        smooth: Whether the forecasts have dwindled from their `peak`, with no direction failing.
        due: Whether a new direction is, once `here` is complete.
        restorations: Steps towards feasibility alone, at the end.
        refining: Whether it is to find the last digits, and not give up for lagging.
    """

    here: Linearisation
    line: Line
    root: jax.Array
    multipliers: jax.Array
    weights: jax.Array
    allowance: jax.Array
    steps: jax.Array
    short: jax.Array
    updates: jax.Array
    failures: jax.Array
    restorations: jax.Array
    idle: jax.Array
    peak: jax.Array
    smooth: jax.Array
    due: jax.Array
    stalled: jax.Array
    refining: jax.Array


class SQP(Strategy[Iterate]):
    """See `jaxde.sqp`."""

    scale: Numeric = 0.3

    uneven = finishes = True
    wants = ("constraints", "derivatives")

    def __post_init__(self) -> None:
        require_range("scale", self.scale, 1e-30)

    def can_change(self, block: Encoding) -> bool:
        return is_real(block) or isinstance(block, Coordinates)

    def configure(self, task: Task) -> Method:
        size = task.layout.continuous.size
        if not size or (size < task.layout.size and not task.part):
            raise ValueError(
                "sqp moves only reals without steps; beside other variables, use auto(), or take "
                "turns with a DE, as in jaxde.alternate(jaxde.shade(), jaxde.sqp())"
            )
        task.require_constraint_values("sqp")
        if task.feasible_only:
            raise ValueError("sqp needs the values of the designs that feasible_only skips")
        return self

    def batch_size(self, task: Task) -> int:
        return (task.batch_size or 1) if task.differentiable else task.layout.continuous.size

    def init(self, key: jax.Array, context: Context) -> Iterate:
        drawing, nudging = jax.random.split(key)
        random = take(context.sample(drawing, 1), jnp.int32(0))
        start = choose(context.refining | (context.restarts == 0), context.best.genes, random)
        here = Linearisation.blank(nudged(nudging, start, context), context)
        (count, size), zero, no = here.slopes[1:].shape, jnp.int32(0), jnp.bool(False)
        still, none, one = jnp.zeros(size), jnp.zeros(count), jnp.ones(())
        return Iterate(
            here=here,
            line=Line(still, still, one, zero, 0 * one, still, none, no),
            root=jnp.eye(size),
            multipliers=none,
            weights=none,
            allowance=0 * one,
            steps=zero,
            short=zero,
            updates=zero - 1,
            failures=zero,
            restorations=zero,
            idle=no,
            peak=0 * one,
            smooth=no,
            due=no,
            stalled=no,
            refining=jnp.asarray(context.refining),
        )

    def ask(self, key: jax.Array, state: Iterate, context: Context) -> tuple[Genes, Iterate]:
        layout, here = context.layout, state.here
        box, step = layout.continuous, times(state.root, _step(state.line))
        point = layout.continuous_of(here.genes) + box.span * jnp.where(state.stalled, 0, step)
        # A variable that is meant for its bound lands on it, where a root's slope is not finite.
        near = _ROUNDINGS * float(jnp.finfo(step.dtype).eps) * box.span * jnp.abs(step).max()
        point = jnp.where(point <= box.low + near, box.low, point)
        point = jnp.where(point >= box.high - near, box.high, point)
        trial = layout.with_continuous(here.genes, point)
        trials = repeated(trial, context.batch_size)
        return choose(here.complete, trials, here.neighbours(context)), state

    def tell(self, key: jax.Array, state: Iterate, batch: Batch, context: Context) -> Iterate:
        differenced = state._replace(here=state.here.told(batch, context))
        new = choose(state.here.complete, _after_trial(state, batch, context), differenced)
        moves = (batch.count > 0) & ~state.stalled

        def due(new: Iterate) -> jax.Array:
            return moves & new.due & new.here.complete & ~new.stalled & context.active

        # A direction that is of no use makes another one due.
        new = loop(due, lambda new: self._directed(new, context, due(new)), new)
        return choose(moves, new, state)

    def summary(self, state: Iterate, context: Context) -> Summary:
        here = state.here
        return Summary(
            stalled=state.stalled,
            count=jnp.where(here.complete, 1, here.count(context)),
            derivatives=here.complete,
            converged=state.stalled & state.smooth,
            figures={"steps": state.steps},
        )

    def _directed(self, state: Iterate, context: Context, wanted: jax.Array) -> Iterate:
        """With a new line, or a correction of the one whose first trial was refused."""
        here, line, correcting = state.here, state.line, state.line.trials > 0
        restoring = state.restorations > 0
        gradient = jnp.where(restoring, 0, here.slopes[0])
        first = jnp.sqrt(self.scale / nonzero(norm(here.slopes[0]))) * jnp.eye(len(gradient))
        root, updated = _updated(state)
        root = jnp.where(
            correcting, state.root, jnp.where((state.updates < 0) | restoring, first, root)
        )
        start, values = -combined(gradient, root), here.values[1:]
        with full_products():
            rows = jnp.concatenate([here.slopes[1:] @ root, root])
        errors = here.errors(context)
        margins = _MARGIN * errors[1:] * 4.0 ** state.restorations.astype(errors.dtype)
        low, high = _limits(here, values + jnp.where(correcting, line.bend, 0), margins, context)
        slack = jnp.concatenate([4 * margins, jnp.zeros_like(start)])
        direction, multipliers, within = project(start, rows, low, high, slack, wanted)

        correction = direction - line.direction
        helps = norm(correction) < norm(line.direction)
        corrected = line._replace(correction=correction, length=jnp.ones_like(line.length))
        corrected = state._replace(line=choose(helps, corrected, line), due=jnp.bool(False))

        multipliers = multipliers[: len(values)]
        sizes, forecast = jnp.abs(multipliers), values + times(rows[: len(values)], direction)
        weights = jnp.maximum(sizes, (state.weights + sizes) / 2)
        weights = jnp.where(within & line.within & ~restoring, weights, sizes)
        relief = context.limits.excess(values) - context.limits.excess(forecast)
        gain = (start * direction).sum() + (weights * relief).sum()
        slope = here.slopes[0] + combined(multipliers, here.slopes[1:])
        still = jnp.zeros_like(direction)
        new = state._replace(
            line=Line(direction, still, jnp.ones(()), jnp.int32(0), gain, slope, line.bend, within),
            root=root,
            multipliers=multipliers,
            weights=weights,
            updates=jnp.maximum(state.updates, 0) + updated.astype(jnp.int32),
            due=jnp.bool(False),
        )
        return choose(correcting, corrected, _judged(new, errors, context))


def _step(line: Line) -> jax.Array:
    return line.length * (line.direction + line.length * line.correction)


def _merit(state: Iterate, values: jax.Array, context: Context) -> jax.Array:
    penalty = (state.weights * context.limits.excess(values[1:])).sum()
    return jnp.where(state.restorations > 0, 0 * values[0], values[0]) + penalty


def _is_feasible(here: Linearisation, context: Context) -> jax.Array:
    return (context.limits.excess(here.values[1:]) == 0).all()


def _limits(
    here: Linearisation, values: jax.Array, margins: jax.Array, context: Context
) -> tuple[jax.Array, jax.Array]:
    """Of the change in each constraint, and then in each variable."""
    box, point = context.layout.continuous, context.layout.continuous_of(here.genes)
    low, high = context.limits
    width = jnp.where(low > -jnp.inf, high - low, 0)
    margins = jnp.minimum(margins + _MARGIN_OF_TOLERANCE * width, (high - low) / 2)
    lows = jnp.where(low > -jnp.inf, low + margins - values, low), (box.low - point) / box.span
    highs = high - margins - values, (box.high - point) / box.span
    return jnp.concatenate(lows), jnp.concatenate(highs)


def _updated(state: Iterate) -> tuple[jax.Array, jax.Array]:
    """The root after the latest step, and whether it has learnt from that."""
    here, line, root = state.here, state.line, state.root
    slope = here.slopes[0] + combined(state.multipliers, here.slopes[1:])
    step = _step(line)
    # The slope of a variable that stays on its bound may be anything, and teaches nothing.
    moves = jnp.abs(times(root, step))
    moved = moves > _ROUNDINGS * float(jnp.finfo(moves.dtype).eps) * moves.max()
    change = combined(jnp.where(moved, slope - line.slope, 0), root)
    expected, found = (step**2).sum(), (step * change).sum()
    # BFGS is slow to unlearn too much curvature, so all directions then lose some.
    most = jnp.where(state.updates == 0, _FIRST_GROWTH, _GROWTH)
    growth = jnp.clip(jnp.sqrt(expected / nonzero(found)), 1, most)
    growth = jnp.where((found > 0) & (line.length == 1), growth, 1)
    root, step, change, expected = (
        growth * root,
        step / growth,
        growth * change,
        expected / growth**2,
    )
    share = jnp.where(found < _DAMPING * expected, (1 - _DAMPING) / (1 - found / expected), 1)
    change = share * change + (1 - share) * step
    found = (step * change).sum()
    row = step / (jnp.sqrt(found) * jnp.sqrt(expected)) - change / found
    new = root + times(root, step)[:, None] * row[None]
    usable = jnp.isfinite(new).all() & line.within & (state.restorations == 0)
    return jnp.where(usable, new, state.root), usable


def _judged(state: Iterate, errors: jax.Array, context: Context) -> Iterate:
    """It ends if its new line has no more to give, or not enough to catch up."""
    here, line, best = state.here, state.line, context.best.fitness
    noise = jnp.where(state.restorations > 0, 0, errors[0]) + (state.weights * errors[1:]).sum()
    idle = ~(line.gain > jnp.where(state.restorations > 0, 0, 2 * noise))
    # One step with nothing to gain may yet make the design feasible.
    ends = idle & (state.idle | (state.restorations > 0) | _is_feasible(here, context))
    # A root that has become all but singular gives a direction that is of no use.
    broken = ~(jnp.abs(times(state.root, line.direction)).max() < 2)
    creeps = (state.short >= _MOST_SHORT) & (state.restorations == 0)
    broken |= creeps
    broken &= (state.updates > 0) & (state.failures < _MOST_FAILURES)
    ends |= creeps
    ends |= ~jnp.isfinite(line.direction).all() | (state.steps > 100 + 10 * len(line.direction))
    lag = _merit(state, here.values, context) - best.value.astype(default_float())
    rivalled = ~state.refining & (best.violation is None or best.violation == 0)
    hopeless = rivalled & (state.updates > 1) & (jnp.abs(line.gain) < _HOPELESS * lag)
    hopeless &= (state.restorations == 0) & ~broken
    smooth = idle | (state.updates > 1) & (jnp.abs(line.gain) < _DWINDLED * state.peak)
    smooth &= (state.restorations == 0) & (state.failures == 0) & (here.slopes[0] != 0).any()
    peak = jnp.maximum(state.peak, line.gain)
    state = state._replace(idle=idle, peak=peak, smooth=state.smooth | smooth)
    # Differences that are all 0 may only be too short for the values to show.
    flat = (here.slopes[0] == 0).all() & (here.coarseness < COARSEST) & (not context.differentiable)
    flat &= state.restorations == 0
    again = _afresh(state, flat, context)._replace(failures=state.failures + 1)
    state = choose(flat | broken, again, choose(ends, _ended(state, context), state))
    return state._replace(stalled=state.stalled | hopeless)


def _ended(state: Iterate, context: Context) -> Iterate:
    """An optimum that is approached from outside needs a last step in."""
    goes_on = ~_is_feasible(state.here, context) & (state.restorations < _MOST_RESTORATIONS)
    line = state.line._replace(trials=jnp.int32(0), within=jnp.bool(False))
    return state._replace(
        line=line, restorations=state.restorations + 1, due=goes_on, stalled=~goes_on
    )


def _afresh(state: Iterate, coarser: Numeric, context: Context) -> Iterate:
    """Without the curvature that it has learnt, and perhaps with longer differences."""
    here, box = state.here, context.layout.continuous
    here = here._replace(
        missing=coarser & (box.high > box.low),
        coarseness=here.coarseness + jnp.asarray(coarser, jnp.int32),
    )
    line = state.line._replace(trials=jnp.int32(0), within=jnp.bool(False))
    return state._replace(
        here=here, line=line, updates=jnp.int32(-1), short=jnp.int32(0), due=jnp.bool(True)
    )


def _after_trial(state: Iterate, batch: Batch, context: Context) -> Iterate:
    here, line = state.here, state.line
    there = here.moved(batch, context)
    fall = _merit(state, here.values, context) - _merit(state, there.values, context)
    usable = jnp.isfinite(there.values[0] + context.limits.excess(there.values[1:]).sum())
    first, restoring = state.steps == 0, state.restorations > 0
    allowance = jnp.where(restoring, 0, state.allowance)
    accepted = usable & (first | (fall + allowance >= _SUFFICIENT * line.length * line.gain))
    moved = state._replace(
        here=there,
        line=line._replace(trials=jnp.int32(0)),
        steps=state.steps + 1,
        allowance=jnp.where(first, 0, _MEMORY * (state.allowance + fall)),
        short=jnp.where(line.length < _SHORT, state.short + 1, 0),
        due=jnp.bool(True),
    )
    moved = choose(restoring, _ended(moved, context), moved)

    # The least of the parabola through what is known, within a tenth and a half of the length.
    expected = line.length * line.gain
    share = jnp.clip(jnp.nan_to_num(expected / (2 * (expected - fall))), 0.1, 0.5)
    forecast = times(here.slopes[1:], times(state.root, line.direction))
    bend = jnp.nan_to_num(there.values[1:] - here.values[1:] - forecast)
    curved = usable & (line.trials == 0) & (there.values[0] < here.values[0]) & line.within
    shorter = line._replace(length=share * line.length, trials=line.trials + 1, bend=bend)
    refused = state._replace(line=shorter, due=curved)

    errors = here.errors(context)
    noise = errors[0] + (state.weights * errors[1:]).sum()
    failed = (line.trials >= _MOST_TRIALS) | (~restoring & (share * expected < noise))
    # Near an optimum, a direction fails for the rounding in its slopes.
    far = (line.gain > noise / jnp.sqrt(here.noise)) & ~restoring
    coarser = (state.updates == 0) & (here.coarseness < COARSEST) & (not context.differentiable)
    again = far & (state.failures < _MOST_FAILURES) & (coarser | (state.updates > 0))
    retried = _afresh(state, coarser, context)._replace(failures=state.failures + 1)
    refused = choose(failed, choose(again, retried, _ended(state, context)), refused)
    refused = refused._replace(stalled=refused.stalled | first | (failed & restoring))
    return choose(accepted, moved, refused)


def sqp(*, scale: Numeric = 0.3) -> Strategy[Iterate]:
    """A local solver for smooth problems with bounds, inequalities and equalities.

    It takes the derivatives of JAX functions, and finite differences of any others. It begins at
    `x0`, or else at random, and the run ends when it has converged; `restarts=True` goes on from
    other places. Beside discrete variables, which it holds, let it `alternate` with a DE.

    Args:
        scale: The length of the first step, as a share of the ranges.

    Example:
        >>> jaxde.minimize(f, space, equalities=h, algorithm=jaxde.sqp(), x0=guess)
    """
    return SQP(scale)
