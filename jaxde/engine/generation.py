"""One generation: note the best trial, choose the survivors, and breed the next trials."""

import jax
import jax.numpy as jnp

from jaxde.algorithms.base import Trials
from jaxde.engine.epsilon import Schedule, relax
from jaxde.engine.result import Status
from jaxde.engine.search import Search
from jaxde.engine.stagnation import observe
from jaxde.engine.state import State
from jaxde.operators.bits import hash_key
from jaxde.operators.kernels import stored
from jaxde.operators.loops import only_if, rarely
from jaxde.operators.selection import best_index, discard, make_fitness
from jaxde.pytree import PyTree, choose, take
from jaxde.refine.tours import follows_length, refine_tours


@jax.jit
def tell(
    search: Search, state: State, values: jax.Array, violation: jax.Array | None, repaired: PyTree
) -> State:
    """The next state, from the values of at least the pending trials."""

    def fill(column: jax.Array) -> jax.Array:
        return jnp.pad(column, (0, state.rows - len(column)))

    if search.dtype.kind == "i" and jnp.issubdtype(values.dtype, jnp.floating):
        # The cast saturates an infinity, but would make NaN a 0.
        values = jnp.nan_to_num(search.sign * values, nan=jnp.inf).astype(search.dtype)
    else:
        values = search.sign * values.astype(search.dtype)
    values = fill(values)
    violation = None if violation is None else fill(violation)
    x = search.designs(state)
    if repaired is not None:
        x = jax.tree.map(lambda old, new: new.astype(old.dtype), x, repaired)
        state = state.replace(trials=search.layout.encode(x, state.trials))
    count = search.pending(state)
    counted = _first(count, state)
    trials = Trials(state.trials, discard(make_fitness(values, violation), counted), counted)

    missed = jnp.zeros(state.rows) if violation is None else violation
    x, value, missed = take((x, values, missed), best_index(trials.fitness))
    spent = state.evaluations, state.evaluations + count
    record = state.record.consider(x, value, missed, spent, search.marks)
    # With the keys made to wait for the record, new trials can overwrite the old without a copy.
    words, record = stored((state.words, record))
    going = (count > 0).astype(jnp.int32)
    state = state.replace(record=record, generations=state.generations + going)

    keys = jax.random.split(jax.random.fold_in(hash_key(words), state.generations), 4)
    state, stalled = _select(search, keys[0], state, trials, count)
    state = _propose(search, keys[1], keys[2], state.replace(age=state.age + going))
    if not search.restarts:
        return state

    def restart(state: State) -> State:
        state = state.replace(restarts=state.restarts + 1)
        return search.begin(state, search.sample(keys[3], state.rows))

    # An accelerator may draw a spare population each generation, but not if that takes sorting.
    return (rarely if search.samples_cheaply else only_if)(stalled & ~state.done, restart, state)


def _select(
    search: Search, key: jax.Array, state: State, trials: Trials, count: jax.Array
) -> tuple[State, jax.Array]:
    """The state with its survivors and its status, and whether it has stalled."""
    fresh = state.age == 0
    if search.epsilon:
        trials = trials._replace(
            fitness=trials.fitness._replace(true_violation=trials.fitness.violation)
        )
    if search.epsilon or search.searched_tours:
        lessons = state.epsilon, state.trusted_tours
        epsilon, trusted = rarely(fresh, lambda _: _study(search, state, trials), lessons)
        state = state.replace(epsilon=epsilon, trusted_tours=trusted)
    before = search.population(state.replace(fitness=choose(fresh, trials.fitness, state.fitness)))
    memory, strict = state.memory, jnp.bool(True)
    if state.epsilon is not None:
        level = state.epsilon.level_at(before.progress)
        (before, trials, memory), strict = relax((before, trials, memory), level), level == 0

    trials = trials._replace(counted=trials.counted & ~fresh)
    after, memory = search.algorithm.survive(key, before, trials, memory)
    evaluations = state.evaluations + count
    size = search.algorithm.size_at(evaluations, search.budget)
    if not isinstance(size, int):
        after = after.replace(fitness=discard(after.fitness, _first(size, state)), size=size)

    watch, converged, stalled = state.watch, jnp.bool(False), jnp.bool(False)
    if watch is not None:
        watch, converged, stalled = observe(
            watch, before, after, trials.fitness, state.record.fitness, search.tolerance
        )
    status = jnp.where(evaluations >= search.budget, int(Status.BUDGET_SPENT), state.status)
    status = jnp.where(converged & strict, int(Status.CONVERGED), status)
    status = jnp.where(search.reached(state.record), int(Status.TARGET_REACHED), status)
    return state.replace(
        genes=after.genes,
        fitness=after.fitness,
        memory=memory,
        evaluations=evaluations,
        watch=watch,
        status=jnp.where(state.done, state.status, status),
    ), stalled & strict


def _study(
    search: Search, state: State, trials: Trials
) -> tuple[Schedule | None, dict[int, jax.Array]]:
    """What a random population says about the constraints and the tours."""
    schedule = None
    if (violation := trials.fitness.true_violation) is not None:
        # Some problems lure a forgiving search to where nothing is feasible, so restarts alternate.
        violation = jnp.where(state.restarts % 2 == 0, violation, 0)
        schedule = Schedule.starting(
            violation, search.population(state).progress, search.equalities
        )
    return schedule, {
        number: follows_length(block, trials.genes[number], trials.fitness)
        for number, block in search.searched_tours.items()
    }


def _propose(search: Search, breeding: jax.Array, refining: jax.Array, state: State) -> State:
    genes, memory = search.algorithm.propose(breeding, search.population(state), state.memory)
    trials, moves = list(genes), state.moves
    for number, block in search.searched_tours.items():
        trials[number], made = refine_tours(
            jax.random.fold_in(refining, number),
            block,
            state.genes[number],
            trials[number],
            state.trusted_tours[number],
            unsearched=state.age == 1,
        )
        moves += jnp.where(_first(search.pending(state), state), made, 0).sum(dtype=jnp.int32)
    return state.replace(trials=tuple(trials), memory=memory, moves=moves)


def _first(count: jax.Array, state: State) -> jax.Array:
    return jnp.arange(state.rows, dtype=jnp.int32) < count
