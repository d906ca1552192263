"""The Jacobian at a fit's best design: from JAX, or by a short search of central differences."""

import jax
import jax.numpy as jnp
import numpy as np

from jaxde.arrays import choose, repeated
from jaxde.compiling import jit
from jaxde.encodings.base import Genes
from jaxde.encodings.layout import Layout
from jaxde.evaluation.constraints import flattened
from jaxde.evaluation.derivatives import jacobian, residual_jacobian
from jaxde.evaluation.evaluator import Evaluator
from jaxde.loss import Loss
from jaxde.pytree import static
from jaxde.search.finishing import Run, joined_to, short_search
from jaxde.search.fits.errors import MOST_WITH_ERRORS, Slopes
from jaxde.search.search import Search
from jaxde.search.state import State
from jaxde.search.status import Status
from jaxde.strategies.base import Strategy
from jaxde.strategies.context import Batch, Context, Summary
from jaxde.strategies.fits.differences import step_sizes, with_each_moved

_CUT_SHORT = np.array([Status.STOPPED, Status.UNBOUNDED, Status.EXHAUSTED], np.int32)


def differences_share(layout: Layout, budget: int) -> int:
    """The evaluations to hold back for differences, or none if that is over a third."""
    size = layout.continuous.size
    return 2 * size if 6 * size <= budget and size <= MOST_WITH_ERRORS else 0


def measured(
    search: Search, evaluator: Evaluator, state: State, run: Run
) -> tuple[State, Slopes | None]:
    """Exact derivatives cost no evaluation. There are no slopes if they cannot be had."""
    if (
        search.loss is None
        or search.aux is None
        or search.layout.continuous.size > MOST_WITH_ERRORS
    ):
        return state, None
    if search.differentiable:
        return state, _exact(search, evaluator.replace(sharding=None), state)
    if not search.spare:
        return state, None
    own, last = _begun(search, state)
    last = run(own, last)
    return joined_to(search, state, last), last.strategy


def _exact(search: Search, evaluator: Evaluator, state: State) -> Slopes:
    assert search.loss is not None
    layout, plain = search.layout, search.loss.replace(name="linear")
    genes = layout.encode(repeated(state.record.x, 1), repeated(state.best, 1))
    genes = jax.tree.map(lambda leaf: leaf[0], genes)
    evaluated, _, columns = residual_jacobian(layout, evaluator.replace(loss=plain), genes)
    normals, values = jnp.zeros((0, len(columns))), jnp.zeros(0)
    if len(search.limits.low):
        normals = jacobian(layout, evaluator, genes)[1:]
        values = flattened(repeated(evaluated.constraints, 1), 1)[0]
    return Slopes(columns.T, normals, values, layout.continuous_of(genes), jnp.bool(True))


@jit
def _begun(search: Search, state: State) -> tuple[Search, State]:
    assert search.loss is not None
    count = search.loss.scaled(repeated(search.aux, 1)["residuals"]).shape[1]
    wanted = jnp.isfinite(state.record.value) & (state.status != _CUT_SHORT).all()
    wanted &= state.evaluations + search.spare <= search.max_evaluations
    strategy = CentralDifferences(search.loss, count)
    return short_search(search, state, strategy, search.spare, search.spare, None, wanted)


class CentralDifferences(Strategy[Slopes]):
    """One batch around the best design. Beside a bound, both of its steps go inwards."""

    loss: Loss
    count: int = static()

    uneven = True
    wants = ("constraints",)

    def init(self, key: jax.Array, context: Context) -> Slopes:
        size, limits = context.layout.continuous.size, len(context.limits.low)
        blank = jnp.zeros((self.count, size)), jnp.zeros((limits, size)), jnp.zeros(limits)
        return Slopes(*blank, context.layout.continuous_of(context.best.genes), jnp.bool(False))

    def ask(self, key: jax.Array, state: Slopes, context: Context) -> tuple[Genes, Slopes]:
        box, genes = context.layout.continuous, context.best.genes
        point = context.layout.continuous_of(genes)
        steps = step_sizes(box, point, 2)
        down = jnp.where(point - steps >= box.low, point - steps, point + steps / 8)
        up = jnp.where(point + steps <= box.high, point + steps, point - steps / 8)
        sides = (with_each_moved(genes, ends, context) for ends in (down, up))
        return jax.tree.map(lambda *rows: jnp.concatenate(rows), *sides), state

    def tell(self, key: jax.Array, state: Slopes, batch: Batch, context: Context) -> Slopes:
        assert batch.constraints is not None
        down, up = jnp.split(context.layout.continuous_of(batch.genes), 2)
        usable = jnp.isfinite(batch.fitness.value)[:, None]

        def slopes(rows: jax.Array) -> jax.Array:
            below, above = jnp.split(jnp.where(usable, rows, jnp.nan), 2)
            return (above - below).T / jnp.diagonal(up - down)[None]

        residuals, constraints = self.loss.scaled(batch.aux["residuals"]), batch.constraints
        new = Slopes(
            slopes(residuals),
            slopes(constraints),
            jnp.nanmax(constraints, 0),
            state.point,
            jnp.bool(True),
        )
        return choose(batch.count == context.batch_size, new, state)

    def summary(self, state: Slopes, context: Context) -> Summary:
        return Summary(count=context.batch_size)
