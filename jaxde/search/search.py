"""A space, an algorithm and its parts: how a run begins, what it asks and what it reports."""

from typing import TYPE_CHECKING, Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxde.algorithms.base import Algorithm, Population
from jaxde.algorithms.schedules import Schedule
from jaxde.arrays import Numeric, PyTree, choose, default_float, first_rows, row_count, take
from jaxde.encodings.base import Genes
from jaxde.encodings.layout import Layout
from jaxde.keys import per_key
from jaxde.operators.bits import hash_key
from jaxde.operators.selection import Fitness, best_index, discard, make_fitness, worst_value
from jaxde.operators.sorting import ranking
from jaxde.operators.starts import STARTS
from jaxde.pytree import Pytree, is_built_in, static
from jaxde.search.outcome import Status
from jaxde.search.record import Record
from jaxde.search.result import Result
from jaxde.search.state import State, Unfinished

if TYPE_CHECKING:
    from jaxde.search.parts.base import Part
    from jaxde.search.parts.stopping import Stopping


class Choices(NamedTuple):
    """How the options were resolved, for settings and saved files. The search reads none of it."""

    automatic: bool
    restarts: bool
    epsilon: bool
    local_search: bool
    polish: bool
    averaging: bool
    history_size: int | None


class Search(Pytree):
    """Only shapes and what is marked static are compiled in.

    Attributes:
        aux: Zeros shaped like the objective's extra data, if it has any.
        budget: The evaluations for the generations. The polish has the rest of `max_evaluations`.
        marks: The counts of evaluations at which history is kept, padded with the last.
    """

    layout: Layout
    algorithm: Algorithm
    schedule: Schedule
    stopping: "Stopping"
    refinements: tuple["Part", ...]
    x0: PyTree
    aux: PyTree
    max_evaluations: Numeric
    budget: Numeric
    marks: Numeric
    choices: Choices = static()
    maximize: bool = static()
    constrained: bool = static()
    equalities: bool = static()
    repairs: bool = static()
    dtype: np.dtype = static()

    @property
    def parts(self) -> tuple["Part", ...]:
        return self.stopping, *self.refinements

    @property
    def has_users_code(self) -> bool:
        """Whether a generation runs any, as an algorithm, an encoding or an observer."""
        observed = any(part.name == "observer" for part in self.refinements)
        return observed or not all(map(is_built_in, (self.algorithm, *self.layout.parts)))

    @property
    def value_shape(self) -> tuple[int, ...]:
        """Of one design's value."""
        return ()

    def signed(self, values: Any) -> Any:
        """Values in the problem's own sense as values to minimise, or the reverse."""
        return -values if self.maximize else values

    def fitness(self, values: jax.Array, violation: jax.Array | None) -> Fitness:
        return make_fitness(values, violation)

    def ranking(self, fitness: Fitness, count: int) -> jax.Array:
        """The rows in such an order that the first `count` are those to keep."""
        return ranking(fitness)

    def blank_record(self, x: PyTree) -> Record:
        return Record.blank(x, self.aux, self.dtype, self.marks)

    def noted(
        self,
        state: State,
        designs: tuple[PyTree, ...],
        fitness: Fitness,
        counted: jax.Array | None,
        counts: tuple[Numeric, Numeric],
    ) -> State:
        """The state whose record has seen the designs: their `x`, `aux`, values and violations."""
        best = take(designs, best_index(fitness))
        before, state = state, state.replace(record=state.record.consider(best, counts, self.marks))
        for part in self.parts:
            state = part.noted(before, state, best)
        return state

    def with_members_noted(self, state: State) -> State:
        """For a record that keeps more than the best design, once the members have changed."""
        return state

    @property
    def entries(self) -> int:
        """How many of the marks are no padding."""
        return int(np.searchsorted(self.marks, self.marks[-1])) + 1

    @jax.jit
    def init(self, key: jax.Array) -> State:
        key_data = per_key(lambda key: jax.random.bits(key, (2,), jnp.uint32), key)
        rows = self.schedule.rows[0]
        genes, zero = self.sample(jax.random.fold_in(hash_key(key_data), 0), rows), jnp.int32(0)
        if self.x0 is not None:
            given = self.layout.encode(self.x0, first_rows(genes, row_count(self.x0)))
            genes = jax.tree.map(lambda old, new: old.at[: len(new)].set(new), genes, given)
        x = jax.tree.map(lambda leaf: leaf[0], self.layout.decode(genes))
        size, violation = self.schedule.size_at(zero), jnp.zeros(rows) if self.constrained else None
        state = State(
            key_data=key_data,
            genes=genes,
            fitness=discard(
                Fitness(jnp.zeros((rows, *self.value_shape), self.dtype), violation), False
            ),
            size=None if isinstance(size, int) else size,
            memory=None,
            trials=first_rows(genes, self.schedule.first_trials),
            age=zero,
            record=self.blank_record(x),
            evaluations=zero,
            generations=zero,
            restarts=zero,
            status=jnp.int32(Status.RUNNING),
            parts={},
            unfinished=None,
        )
        for part in self.parts:
            state = part.init(self, state)
        state = self.populate(state, genes)
        blank = first_rows(state.fitness, state.trial_rows), state.trials if self.repairs else None
        return state.replace(unfinished=Unfinished(zero, *blank))

    def sample(self, key: jax.Array, rows: int) -> Genes:
        return self.layout.sample(STARTS[self.algorithm.start](key, (rows, self.layout.size)))

    def populate(self, state: State, genes: Genes) -> State:
        """The state with new members, which are their own first trials."""
        state = state.replace(
            genes=genes,
            trials=first_rows(genes, state.trial_rows),
            fitness=discard(state.fitness, jnp.zeros(state.rows, bool)),
            age=jnp.zeros_like(state.age),
        )
        return state.replace(memory=self.algorithm.init(self.population(state)))

    def population(self, state: State) -> Population:
        size, targets = state.rows if state.size is None else state.size, None
        if (batch := state.trial_rows) < state.rows:
            # Members take turns. New ones do not wrap round, so that none is evaluated twice.
            turns = state.age * batch + jnp.arange(batch, dtype=jnp.int32)
            targets = lax.rem(turns, jnp.where(self.is_new(state), state.rows, size))
        progress = state.evaluations.astype(default_float()) * (
            1 / jnp.asarray(self.budget, default_float())
        )
        counts = state.generations, state.age, state.restarts
        return Population(self.layout, state.genes, state.fitness, size, *counts, progress, targets)

    def turnover(self, state: State) -> Numeric:
        """The generations that it takes for each member to have a trial."""
        if state.size is None or state.trial_rows == state.rows:
            return 1
        return lax.div(state.size + state.trial_rows - 1, np.int32(state.trial_rows))

    def is_new(self, state: State) -> jax.Array:
        """Whether the trials are members that have yet to be evaluated."""
        if state.size is None or state.trial_rows == state.rows:
            return state.age == 0
        return (
            jnp.minimum(state.age, state.rows // state.trial_rows) * state.trial_rows < state.size
        )

    def designs(self, state: State) -> PyTree:
        x = self.layout.decode(state.trials)
        if self.x0 is None:
            return x
        # Through its genes, an x0 on a log scale would come back rounded.
        rows, given = self.population(state).target_rows, row_count(self.x0)
        exact = self.is_new(state) & (state.age == state.generations) & (rows < given)
        return choose(exact, take(self.x0, jnp.minimum(rows, given - 1)), x)

    def generation_size(self, state: State) -> Numeric:
        """How many of the trials make a whole generation."""
        if state.size is None or self.schedule.batch:
            return state.trial_rows
        size = jnp.minimum(state.size, state.rows)
        return (
            jnp.minimum(size, self.budget - state.evaluations)
            if self.schedule.masks_trials
            else size
        )

    def pending(self, state: State) -> jax.Array:
        """How many of them the run still wants."""
        count = jnp.minimum(self.generation_size(state), self.budget - state.evaluations)
        return jnp.where(state.done, 0, jnp.maximum(count, 0))

    def resized(self, state: State, rows: int) -> State:
        """The state in arrays for `rows` members. Added rows are copies, and are not alive."""

        def fit(leaf: jax.Array, shape: tuple[int, ...]) -> jax.Array:
            kept = leaf[tuple(map(slice, shape))]
            missing = [(0, new - old) for new, old in zip(shape, kept.shape, strict=True)]
            return kept if kept.shape == shape else jnp.pad(kept, missing, mode="wrap")

        def with_rows(tree: PyTree, count: int) -> PyTree:
            return jax.tree.map(lambda leaf: fit(leaf, (count, *leaf.shape[1:])), tree)

        if rows == state.rows:
            return state
        genes, trials, fitness = with_rows((state.genes, state.trials, state.fitness), rows)
        fitness = discard(fitness, jnp.arange(rows) < state.rows)
        state = state.replace(genes=genes, trials=trials, fitness=fitness)
        if (unfinished := state.unfinished) is not None:
            state = state.replace(
                unfinished=Unfinished(unfinished.count, *with_rows(unfinished[1:], rows))
            )
        shapes = jax.eval_shape(lambda: self.algorithm.init(self.population(state)))
        state = state.replace(
            memory=jax.tree.map(lambda a, b: fit(a, b.shape), state.memory, shapes)
        )
        for part in self.parts:
            state = part.resized(state, lambda tree: with_rows(tree, rows))
        return state

    def result(self, state: State) -> Result:
        record = state.record
        nothing = record.fitness.value == worst_value(self.dtype)
        nothing &= state.status == int(Status.BUDGET_SPENT)
        result = Result(
            x=record.x,
            fun=self.signed(record.value),
            feasible=record.violation == 0,
            violation=record.violation,
            evaluations=state.evaluations,
            generations=state.generations,
            restarts=state.restarts,
            moves=jnp.zeros_like(state.restarts),
            status=jnp.where(nothing, int(Status.NO_FINITE_VALUE), state.status),
            history=self.signed(record.history),
            history_evaluations=jnp.asarray(self.marks),
            maximize=self.maximize,
            aux=record.aux,
        )
        return self.reported(state, result)

    def reported(self, state: State, result: Any) -> Any:
        for part in self.parts:
            result = part.report(self, state, result)
        return result
