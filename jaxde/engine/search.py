"""A space, an algorithm and their options: how a run begins, what it asks and what it reports."""

import jax
import jax.numpy as jnp
import numpy as np

from jaxde.algorithms.base import Algorithm, Population, Stage
from jaxde.encodings.base import Genes
from jaxde.encodings.layout import Layout
from jaxde.encodings.tour import EdgeSets
from jaxde.engine.epsilon import Schedule
from jaxde.engine.record import Record, history_marks
from jaxde.engine.result import Result, Status
from jaxde.engine.stagnation import Watch
from jaxde.engine.state import State
from jaxde.operators.bits import hash_key
from jaxde.operators.selection import Fitness, discard, worst_value
from jaxde.operators.starts import STARTS
from jaxde.pytree import Numeric, PyTree, Pytree, choose, default_float, first_rows, static


class Search(Pytree):
    """`target` is signed for minimising, and `reserved` evaluations are left for the polish."""

    layout: Layout
    algorithm: Algorithm
    x0: PyTree
    target: Numeric | None
    tolerance: Numeric | None
    max_evaluations: int = static()
    reserved: int = static()
    maximize: bool = static()
    constrained: bool = static()
    equalities: bool = static()
    restarts: bool = static()
    epsilon: bool = static()
    local_search: bool = static()
    history_size: int = static()
    dtype: np.dtype = static()

    @property
    def budget(self) -> int:
        return self.max_evaluations - self.reserved

    @property
    def stages(self) -> tuple[Stage, ...]:
        return self.algorithm.stages(self.budget)

    @property
    def marks(self) -> np.ndarray:
        return history_marks(self.max_evaluations, self.stages[0].rows, self.history_size)

    @property
    def sign(self) -> int:
        return -1 if self.maximize else 1

    @property
    def may_end_early(self) -> bool:
        return self.target is not None or self.tolerance is not None

    @property
    def samples_cheaply(self) -> bool:
        tours = any(isinstance(block, EdgeSets) for block in self.layout.blocks)
        return self.algorithm.start == "uniform" and not tours

    @property
    def searched_tours(self) -> dict[int, EdgeSets]:
        """The blocks that get local search, by their numbers."""
        return {
            number: block
            for number, block in enumerate(self.layout.blocks)
            if self.local_search and isinstance(block, EdgeSets) and block.distances is not None
        }

    @jax.jit
    def init(self, key: jax.Array) -> State:
        words, rows = jax.random.bits(key, (2,), jnp.uint32), self.stages[0].rows
        genes = self.sample(jax.random.fold_in(hash_key(words), 0), rows)
        if self.x0 is not None:
            replaced = first_rows(genes, len(jax.tree.leaves(self.x0)[0]))
            genes = _overlay(self.layout.encode(self.x0, replaced), genes)
        zero, violation = jnp.int32(0), jnp.zeros(rows) if self.constrained else None
        x = jax.tree.map(lambda leaf: leaf[0], self.layout.decode(genes))
        state = State(
            words=words,
            genes=genes,
            fitness=Fitness(
                jnp.zeros(rows, self.dtype), violation, violation if self.epsilon else None
            ),
            memory=None,
            trials=genes,
            age=zero,
            record=Record.blank(x, self.dtype, self.marks),
            evaluations=zero,
            generations=zero,
            status=jnp.int32(Status.RUNNING),
            restarts=zero,
            moves=zero,
            watch=Watch.blank() if self.restarts or self.tolerance is not None else None,
            epsilon=Schedule.blank() if self.epsilon else None,
            trusted_tours={number: jnp.bool(False) for number in self.searched_tours},
        )
        return self.begin(state, genes)

    def sample(self, key: jax.Array, rows: int) -> Genes:
        return self.layout.sample(STARTS[self.algorithm.start](key, (rows, self.layout.size)))

    def begin(self, state: State, genes: Genes) -> State:
        """The state with a new population, which is its own first generation of trials."""
        state = state.replace(
            genes=genes,
            trials=genes,
            fitness=discard(state.fitness, jnp.zeros(state.rows, bool)),
            age=jnp.zeros_like(state.age),
            watch=state.watch and Watch.blank(),
        )
        return state.replace(memory=self.algorithm.init(self.population(state)))

    def population(self, state: State) -> Population:
        size = self.algorithm.size_at(state.evaluations, self.budget)
        progress = state.evaluations.astype(default_float()) / self.budget
        return Population(
            self.layout,
            state.genes,
            state.fitness,
            size,
            state.generations,
            state.age,
            state.restarts,
            progress,
        )

    @jax.jit
    def designs(self, state: State) -> PyTree:
        x = self.layout.decode(state.trials)
        if self.x0 is None:
            return x
        # Through its genes, an x0 on a log scale would come back rounded.
        return choose(state.generations == 0, _overlay(self.x0, x), x)

    @jax.jit
    def pending(self, state: State) -> jax.Array:
        size = self.algorithm.size_at(state.evaluations, self.budget)
        return jnp.where(state.done, 0, jnp.minimum(size, self.budget - state.evaluations))

    def narrow(self, state: State, rows: int) -> State:
        """The state without the rows that a shrinking population has left behind."""
        genes, trials, fitness = first_rows((state.genes, state.trials, state.fitness), rows)
        state = state.replace(genes=genes, trials=trials, fitness=fitness)
        shapes = jax.eval_shape(lambda: self.algorithm.init(self.population(state)))
        memory = jax.tree.map(
            lambda old, new: old[tuple(map(slice, new.shape))], state.memory, shapes
        )
        return state.replace(memory=memory)

    def reached(self, record: Record) -> jax.Array:
        if self.target is None:
            return jnp.bool(False)
        return (record.violation == 0) & (record.value <= self.target)

    @jax.jit
    def result(self, state: State) -> Result:
        record = state.record
        barren = record.fitness.value == worst_value(self.dtype)
        barren &= state.status == int(Status.BUDGET_SPENT)
        return Result(
            x=record.x,
            fun=self.sign * record.value,
            feasible=record.violation == 0,
            violation=record.violation,
            evaluations=state.evaluations,
            generations=state.generations,
            restarts=state.restarts,
            moves=state.moves,
            status=jnp.where(barren, int(Status.NO_FINITE_VALUE), state.status),
            history=self.sign * record.history,
            history_evaluations=jnp.asarray(self.marks),
            maximize=self.maximize,
        )


def _overlay(top: PyTree, tree: PyTree) -> PyTree:
    """`tree` with the rows of `top` in place of its first."""
    return jax.tree.map(
        lambda new, old: jnp.concatenate([new, old[len(new) :]])[: len(old)], top, tree
    )
