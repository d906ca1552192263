"""One run, a generation at a time. Everything else in the engine drives these methods."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxde.algorithms.base import Algorithm, Population, Stage, Trials
from jaxde.encodings.base import Genes
from jaxde.encodings.layout import Layout
from jaxde.encodings.tour import EdgeSets
from jaxde.engine.epsilon import Schedule, relax
from jaxde.engine.record import Record, history_marks
from jaxde.engine.result import Result, Status
from jaxde.engine.stagnation import Watch, observe
from jaxde.engine.violation import total_violation
from jaxde.operators.bits import hash_key
from jaxde.operators.loops import rarely
from jaxde.operators.selection import Fitness, best_index, discard, make_fitness, worst_value
from jaxde.operators.starts import STARTS
from jaxde.pytree import Numeric, Pytree, PyTree, as_array, choose, default_float, static, take
from jaxde.refine.tours import follows_length, refine_tours


class State(Pytree):
    """All that a run carries from one generation to the next, in plain arrays.

    `evaluations`, `generations` and `status` may be read; the rest is private.
    """

    words: jax.Array
    genes: Genes
    fitness: Fitness
    memory: PyTree
    trials: Genes
    age: jax.Array
    record: Record
    evaluations: jax.Array
    generations: jax.Array
    status: jax.Array
    restarts: jax.Array
    moves: jax.Array
    watch: Watch | None
    epsilon: Schedule | None
    trusted_tours: dict[int, jax.Array]

    @property
    def rows(self) -> int:
        return self.fitness.value.shape[-1]


class Optimizer(Pytree):
    """The ask/tell interface, made by `jaxde.optimizer`. Its methods are pure and compiled."""

    layout: Layout
    algorithm: Algorithm
    x0: PyTree
    target: Numeric | None
    tolerance: Numeric | None
    max_evaluations: int = static()
    reserved: int = static()
    maximize: bool = static()
    constrained: bool = static()
    restarts: bool = static()
    epsilon: bool = static()
    local_search: bool = static()
    history_size: int = static()
    dtype: np.dtype = static()

    def init(self, key: Any) -> State:
        """The state of a new run, from an int seed or a JAX key."""
        return self._init(as_key(key))

    def ask(self, state: State) -> tuple[PyTree, State]:
        """The designs to evaluate, one in each row. The first are the initial population."""
        return self._designs(state), state

    def tell(
        self,
        state: State,
        values: Numeric,
        constraints: PyTree = None,
        equalities: PyTree = None,
        *,
        equality_tolerance: Numeric = 1e-4,
        x: PyTree = None,
    ) -> State:
        """The state after the values of the designs from `ask`.

        Only the first `pending(state)` rows count, and the others may be left out. If you
        repaired the designs, pass them as `x`, with all their rows.
        """
        values = as_array(values)
        if values.ndim != 1 or not 0 < len(values) <= state.rows:
            raise ValueError(
                f"tell needs a value for each of {state.rows} designs, not {values.shape}"
            )
        if len(values) < state.rows and not isinstance(state.status, jax.core.Tracer):
            if len(values) < (pending := int(self.pending(state))):
                raise ValueError(
                    f"tell needs a value for each of {pending} designs, not {len(values)}"
                )
        violation = total_violation(constraints, len(values)) + total_violation(
            equalities, len(values), equality_tolerance
        )
        return self._tell(state, values, violation, x)

    @jax.jit
    def pending(self, state: State) -> jax.Array:
        """How many rows of `ask` count: fewer as a population shrinks or the budget ends."""
        size = self.algorithm.size_at(state.evaluations, self._budget)
        left = jnp.minimum(size, self._budget - state.evaluations)
        return jnp.where(self.done(state), 0, left)

    def done(self, state: State) -> jax.Array:
        """Whether the run has ended. A later `tell` changes no result."""
        return state.status != int(Status.RUNNING)

    @jax.jit
    def result(self, state: State) -> Result:
        """The best design so far."""
        record, sign = state.record, -1 if self.maximize else 1
        barren = (state.evaluations > 0) & (record.fitness.value == worst_value(self.dtype))
        return Result(
            x=record.x,
            fun=sign * record.value,
            feasible=record.violation == 0,
            violation=record.violation,
            evaluations=state.evaluations,
            generations=state.generations,
            restarts=state.restarts,
            moves=state.moves,
            status=jnp.where(
                barren & (state.status == int(Status.BUDGET_SPENT)),
                int(Status.NO_FINITE_VALUE),
                state.status,
            ),
            history=sign * record.history,
            history_evaluations=jnp.asarray(self._marks),
            maximize=self.maximize,
        )

    @property
    def _budget(self) -> int:
        return self.max_evaluations - self.reserved

    @property
    def _stages(self) -> tuple[Stage, ...]:
        return self.algorithm.stages(self._budget)

    @property
    def _marks(self) -> np.ndarray:
        return history_marks(self.max_evaluations, self._stages[0].rows, self.history_size)

    @jax.jit
    def _init(self, key: jax.Array) -> State:
        words, rows = jax.random.bits(key, (2,), jnp.uint32), self._stages[0].rows
        genes = self._sample(jax.random.fold_in(hash_key(words), 0), rows)
        if self.x0 is not None:
            genes = _overlay(self.layout.encode(self.x0, _first_rows(genes, _rows(self.x0))), genes)
        zero, violation = jnp.int32(0), jnp.zeros(rows) if self.constrained else None
        fitness = Fitness(
            jnp.zeros(rows, self.dtype), violation, violation if self.epsilon else None
        )
        x = jax.tree.map(lambda leaf: leaf[0], self.layout.decode(genes))
        searched = [
            number
            for number, block in enumerate(self.layout.blocks)
            if self.local_search and isinstance(block, EdgeSets) and block.distances is not None
        ]
        state = State(
            words=words,
            genes=genes,
            fitness=fitness,
            memory=None,
            trials=genes,
            age=zero,
            record=Record.blank(x, self.dtype, self._marks),
            evaluations=zero,
            generations=zero,
            status=jnp.int32(Status.RUNNING),
            restarts=zero,
            moves=zero,
            watch=Watch.blank() if self.restarts or self.tolerance is not None else None,
            epsilon=Schedule.blank() if self.epsilon else None,
            trusted_tours={number: jnp.bool(False) for number in searched},
        )
        return self._begin(state, genes)

    @jax.jit
    def _designs(self, state: State) -> PyTree:
        x = self.layout.decode(state.trials)
        if self.x0 is None:
            return x
        # Through its genes, an x0 on a log scale would come back rounded.
        return choose(state.generations == 0, _overlay(self.x0, x), x)

    @jax.jit
    def _tell(
        self, state: State, values: jax.Array, violation: jax.Array | None, x: PyTree
    ) -> State:
        def fill(column: jax.Array) -> jax.Array:
            return jnp.pad(column, (0, state.rows - len(column)))

        values = fill(values.astype(self.dtype) * (-1 if self.maximize else 1))
        violation = None if violation is None else fill(violation)
        if x is not None:
            x = jax.tree.map(lambda old, new: new.astype(old.dtype), self._designs(state), x)
            state = state.replace(trials=self.layout.encode(x, state.trials))
        count = jnp.minimum(self.pending(state), state.rows)
        counted = jnp.arange(state.rows, dtype=jnp.int32) < count
        fitness = discard(make_fitness(values, violation), counted)

        row = best_index(fitness)
        record = state.record.consider(
            take(self._designs(state) if x is None else x, row),
            values[row],
            jnp.zeros(()) if violation is None else violation[row],
            (state.evaluations, state.evaluations + count),
            self._marks,
        )
        going = (count > 0).astype(jnp.int32)
        state = state.replace(record=record, generations=state.generations + going)
        keys = jax.random.split(jax.random.fold_in(hash_key(state.words), state.generations), 4)
        state, stalled = self._select(keys[0], state, Trials(state.trials, fitness, counted), count)
        state = self._propose(keys[1], keys[2], state.replace(age=state.age + going))
        if not self.restarts:
            return state
        restart = stalled & ~self.done(state)
        state = state.replace(restarts=state.restarts + restart.astype(jnp.int32))
        return rarely(restart, lambda s: self._begin(s, self._sample(keys[3], s.rows)), state)

    def _select(
        self, key: jax.Array, state: State, trials: Trials, count: jax.Array
    ) -> tuple[State, jax.Array]:
        """The state with its survivors and its status, and whether it has stalled."""
        fresh = state.age == 0
        if state.epsilon is not None:
            trials = trials._replace(
                fitness=trials.fitness._replace(true_violation=trials.fitness.violation)
            )
        if state.epsilon is not None or state.trusted_tours:
            studied = rarely(
                fresh, lambda _: self._study(state, trials), (state.epsilon, state.trusted_tours)
            )
            state = state.replace(epsilon=studied[0], trusted_tours=studied[1])
        before, memory = self._population(state), state.memory
        before = before.replace(fitness=choose(fresh, trials.fitness, before.fitness))
        if state.epsilon is not None:
            level = state.epsilon.level_at(before.progress)
            before, trials, memory = relax((before, trials, memory), level)

        trials = trials._replace(counted=trials.counted & ~fresh)
        after, memory = self.algorithm.survive(key, before, trials, memory)
        state = state.replace(
            genes=after.genes, memory=memory, evaluations=state.evaluations + count
        )
        size = self.algorithm.size_at(state.evaluations, self._budget)
        if not isinstance(size, int):
            alive = jnp.arange(state.rows, dtype=jnp.int32) < size
            after = after.replace(fitness=discard(after.fitness, alive), size=size)

        watch, converged, stalled = state.watch, jnp.bool(False), jnp.bool(False)
        if watch is not None:
            watch, converged, stalled = observe(
                watch, before, after, trials.fitness, state.record.fitness, self.tolerance
            )
            if state.epsilon is not None:
                converged, stalled = converged & (level == 0), stalled & (level == 0)
        status = jnp.where(
            state.evaluations >= self._budget, int(Status.BUDGET_SPENT), state.status
        )
        status = jnp.where(converged, int(Status.CONVERGED), status)
        status = jnp.where(self._reached(state.record), int(Status.TARGET_REACHED), status)
        status = jnp.where(self.done(state), state.status, status)
        return state.replace(fitness=after.fitness, watch=watch, status=status), stalled

    def _study(self, state: State, trials: Trials) -> tuple[Schedule | None, dict[int, jax.Array]]:
        """What a random population says about the constraints and the tours."""
        schedule = state.epsilon and Schedule.starting(
            trials.fitness.violation, self._population(state).progress
        )
        return schedule, {
            number: follows_length(self.layout.blocks[number], trials.genes[number], trials.fitness)
            for number in state.trusted_tours
        }

    def _propose(self, breeding: jax.Array, refining: jax.Array, state: State) -> State:
        genes, memory = self.algorithm.propose(breeding, self._population(state), state.memory)
        trials, moves = list(genes), state.moves
        for number, trusted in state.trusted_tours.items():
            trials[number], made = refine_tours(
                jax.random.fold_in(refining, number),
                self.layout.blocks[number],
                state.genes[number],
                trials[number],
                trusted,
                unsearched=state.age == 1,
            )
            wanted = jnp.arange(state.rows, dtype=jnp.int32) < self.pending(state)
            moves += jnp.where(wanted, made, 0).sum(dtype=jnp.int32)
        return state.replace(trials=tuple(trials), memory=memory, moves=moves)

    def _sample(self, key: jax.Array, rows: int) -> Genes:
        return self.layout.sample(STARTS[self.algorithm.start](key, (rows, self.layout.size)))

    def _begin(self, state: State, genes: Genes) -> State:
        """The state with a new population. It is its own first generation of trials."""
        fitness = discard(state.fitness, jnp.zeros(state.rows, bool))
        state = state.replace(
            genes=genes,
            trials=genes,
            fitness=fitness,
            age=jnp.zeros_like(state.age),
            watch=state.watch and Watch.blank(),
        )
        return state.replace(memory=self.algorithm.init(self._population(state)))

    def _narrow(self, state: State, rows: int) -> State:
        """The state without the rows that a shrinking population has left behind."""
        genes, trials, fitness = _first_rows((state.genes, state.trials, state.fitness), rows)
        state = state.replace(genes=genes, trials=trials, fitness=fitness)
        shapes = jax.eval_shape(lambda: self.algorithm.init(self._population(state)))
        memory = jax.tree.map(
            lambda old, new: old[tuple(map(slice, new.shape))], state.memory, shapes
        )
        return state.replace(memory=memory)

    def _population(self, state: State) -> Population:
        size = self.algorithm.size_at(state.evaluations, self._budget)
        progress = state.evaluations.astype(default_float()) / self._budget
        return Population(self.layout, state.genes, state.fitness, size, state.age, progress)

    def _reached(self, record: Record) -> jax.Array:
        if self.target is None:
            return jnp.bool(False)
        return (record.violation == 0) & (record.value <= self.target)


def as_key(key: Any) -> jax.Array:
    """A JAX key from a seed, a key, or a key of the old raw kind."""
    if isinstance(key, int | np.integer) and not isinstance(key, bool):
        # Both words are set here because, without x64, JAX would drop the high one.
        words = np.array(divmod(int(key) % 2**64, 2**32), np.uint32)
        return jax.random.wrap_key_data(words, impl="threefry2x32")
    shape, dtype = getattr(key, "shape", None), getattr(key, "dtype", None)
    if shape == () and jax.dtypes.issubdtype(dtype, jax.dtypes.prng_key):
        return key
    if shape == () and jnp.issubdtype(dtype, jnp.integer):
        return jax.random.key(key, impl="threefry2x32")
    if shape == (2,) and dtype == np.uint32:
        return jax.random.wrap_key_data(key, impl="threefry2x32")
    raise TypeError(f"key must be an int or one JAX key (for many, use runs= or vmap), not {key!r}")


def _rows(tree: PyTree) -> int:
    return len(jax.tree.leaves(tree)[0])


def _first_rows(tree: PyTree, rows: int) -> PyTree:
    return jax.tree.map(lambda leaf: leaf[:rows], tree)


def _overlay(top: PyTree, tree: PyTree) -> PyTree:
    return jax.tree.map(
        lambda new, old: jnp.concatenate([new, old[len(new) :]])[: len(old)], top, tree
    )
