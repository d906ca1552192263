"""A search with several objectives. Its generations are the same; its record and result differ."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxde.arrays import Numeric, PyTree, take
from jaxde.operators.fronts.dominance import fitness_of, standing
from jaxde.operators.fronts.pairs import ascending, numbers, places
from jaxde.operators.fronts.thinning import by_hypervolume
from jaxde.operators.selection import Fitness
from jaxde.pytree import static
from jaxde.search.fronts.front import Front
from jaxde.search.fronts.record import FrontRecord
from jaxde.search.outcome import Status
from jaxde.search.search import Search
from jaxde.search.state import State


class FrontSearch(Search):
    """`maximize` has an entry for each objective."""

    maximize: Any = static()

    @property
    def value_shape(self) -> tuple[int, ...]:
        return (len(self.maximize),)

    def signed(self, values: Any) -> Any:
        signs = np.where(self.maximize, -1, 1).astype(values.dtype)
        return values * np.broadcast_to(signs, values.shape)

    def fitness(self, values: jax.Array, violation: jax.Array | None) -> Fitness:
        return fitness_of(values, violation)

    def ranking(self, fitness: Fitness, count: int) -> jax.Array:
        return by_hypervolume(fitness, count)[0]

    def blank_record(self, x: PyTree) -> Any:
        rows = self.schedule.rows[0] + self.schedule.first_trials
        return FrontRecord.blank(x, self.aux, (rows, *self.value_shape), self.marks)

    def noted(
        self,
        state: State,
        designs: tuple[PyTree, ...],
        fitness: Fitness,
        counted: jax.Array | None,
        counts: tuple[Numeric, Numeric],
    ) -> State:
        return state.replace(
            record=_record(state).consider(designs, counted, counts[1], self.marks)
        )

    def with_members_noted(self, state: State) -> State:
        """A lenient population may drop feasible designs, so then the record chooses its own."""
        if self.choices.epsilon:
            return state.replace(record=_record(state).thinned(state.rows, state.trial_rows))
        return state.replace(record=_record(state).following(state.fitness, state.trial_rows))

    def result(self, state: State) -> Any:
        record, rows = _record(state), numbers(len(state.record.value))
        # Trials are yet to be judged only if their generation was cut short.
        held = 0 if state.unfinished is None else state.unfinished.count
        counted = (rows < state.rows + held) | (rows >= state.rows + state.trial_rows)
        record = record.thinned(state.rows, 0, counted)
        on_front, violation = standing(record.fitness) == 0, record.violation.min()
        order = ascending(places(jnp.where(on_front, record.value[:, 0], jnp.inf)))
        count = on_front.sum(dtype=jnp.int32)
        x, aux, value = take(record[:3], take(order, numbers(state.rows) % jnp.maximum(count, 1)))
        nothing = (count == 0) & (state.status == int(Status.BUDGET_SPENT))
        front = Front(
            x=x,
            fun=self.signed(value),
            valid=(numbers(state.rows) < count) & (violation == 0),
            feasible=violation == 0,
            violation=violation,
            evaluations=state.evaluations,
            generations=state.generations,
            moves=jnp.zeros_like(state.generations),
            status=jnp.where(nothing, int(Status.NO_FINITE_VALUE), state.status),
            history=self.signed(record.history),
            history_evaluations=jnp.asarray(self.marks),
            maximize=self.maximize,
            aux=aux,
        )
        return self.reported(state, front)


def _record(state: State) -> FrontRecord:
    assert isinstance(state.record, FrontRecord)
    return state.record
