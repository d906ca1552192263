"""One generation: note the best trial, choose the survivors, and breed the next trials."""

import functools

import jax
import jax.numpy as jnp

from jaxde.algorithms.base import Trials
from jaxde.arrays import Numeric, PyTree, choose
from jaxde.evaluation.evaluator import Evaluated
from jaxde.operators.bits import generation_keys
from jaxde.operators.rows import put_stretch
from jaxde.operators.selection import Fitness, discard, is_worst
from jaxde.search.parts.base import Generation, Step
from jaxde.search.search import Search
from jaxde.search.state import State, first


@jax.jit
def tell(search: Search, state: State, evaluated: Evaluated) -> State:
    """The next state, once a whole generation of trials is evaluated."""
    count = search.pending(state)
    state, trials = record_best(search, state, evaluated, 0, count)
    return next_generation(search, state, trials, count)


def next_generation(search: Search, state: State, trials: Trials, count: jax.Array) -> State:
    step: Step = functools.partial(_select_and_breed, search, count=count)
    for part in search.parts:
        step = functools.partial(part.around, search, step)
    return step(state, trials)


def spent(search: Search, state: State, trials: Trials) -> State:
    """The state that has counted a generation, whose trials the population does not get."""
    count = trials.counted.sum(dtype=jnp.int32)
    return _counted(
        search, state.replace(generations=state.generations + jnp.minimum(count, 1)), count
    )


def _select_and_breed(search: Search, state: State, trials: Trials, count: jax.Array) -> State:
    generation = select_survivors(search, state, trials, count)
    for part in search.parts:
        generation = generation.replace(state=part.after_selection(generation))
    generation = generation.replace(state=_breed(generation))
    for part in search.parts:
        generation = generation.replace(state=part.after_breeding(generation))
    return generation.state


def select_survivors(search: Search, state: State, trials: Trials, count: jax.Array) -> Generation:
    generation = _begin(search, state, trials, count)
    for part in search.parts:
        generation = part.before_selection(generation)
    return generation.replace(state=_select(generation))


def record_best(
    search: Search, state: State, evaluated: Evaluated, start: Numeric, stop: jax.Array
) -> tuple[State, Trials]:
    """The state whose record has seen the trials from `start` to `stop`, and those trials."""
    x, genes = search.designs(state), state.trials
    if evaluated.repaired is not None:
        x = jax.tree.map(lambda old, new: new.astype(old.dtype), x, evaluated.repaired)
        genes = search.layout.encode(x, genes)
    counted = first(stop, state.trial_rows) & ~first(start, state.trial_rows)
    counts = state.evaluations + start, state.evaluations + stop
    state, fitness = consider(search, state, x, evaluated, counted, counts)
    return state, Trials(genes, fitness, counted)


def consider(
    search: Search,
    state: State,
    x: PyTree,
    evaluated: Evaluated,
    counted: jax.Array | None,
    counts: tuple[Numeric, Numeric],
) -> tuple[State, Fitness]:
    """The state whose record has seen the `counted` rows of `x`, and the fitness of those rows.

    Designs from outside, which are no trials, all count, and have None.
    """
    values, violation = _signed(search, evaluated.values), evaluated.violation
    fitness = discard(search.fitness(values, violation), True if counted is None else counted)
    if state.fitness.true_violation is not None:
        fitness = fitness._replace(true_violation=fitness.violation)
    missed = jnp.zeros(len(values)) if violation is None else violation
    designs = x, evaluated.aux, values, missed
    return search.noted(state, designs, fitness, counted, counts), fitness


def _signed(search: Search, values: jax.Array) -> jax.Array:
    if search.dtype.kind == "i" and jnp.issubdtype(values.dtype, jnp.floating):
        # The cast saturates an infinity, but would make NaN a 0.
        return jnp.nan_to_num(search.signed(values), nan=jnp.inf).astype(search.dtype)
    return search.signed(values.astype(search.dtype))


def _begin(search: Search, state: State, trials: Trials, count: jax.Array) -> Generation:
    generations = state.generations + jnp.minimum(count, 1)
    keys, record = generation_keys(state.key_data, generations, state.record)
    state = state.replace(record=record, generations=generations)
    population, new = search.population(state), search.is_new(state)
    # A new member takes its trial's fitness, unless one was inserted in its place.
    fitness = population.parents[1]
    fitness = choose(new & is_worst(fitness), trials.fitness, fitness)
    if population.targets is not None:
        fitness = put_stretch(population.fitness, population.targets, fitness)
    population = population.replace(fitness=fitness)
    return Generation(
        search, state, population, trials, count, new, jnp.bool(False), jnp.bool(True), keys
    )


def _select(generation: Generation) -> State:
    search, state, trials = generation.search, generation.state, generation.trials
    contenders = trials._replace(counted=trials.counted & ~generation.new)
    survivors, memory = search.algorithm.survive(
        generation.keys[0], generation.population, contenders, state.memory
    )
    age = state.age + ((generation.count > 0) & ~generation.skipped).astype(jnp.int32)
    state = state.replace(genes=survivors.genes, fitness=survivors.fitness, memory=memory, age=age)
    return _counted(search, search.with_members_noted(state), generation.count)


def _counted(search: Search, state: State, count: jax.Array) -> State:
    """With `count` more evaluations, and without the members for which that leaves no room."""
    state = state.replace(evaluations=state.evaluations + count)
    if state.size is None:
        return state
    size = jnp.minimum(state.size, search.schedule.size_at(state.evaluations))
    return state.replace(size=size, fitness=discard(state.fitness, first(size, state.rows)))


def _breed(generation: Generation) -> State:
    search, state = generation.search, generation.state
    population = search.population(state)
    trials, memory = search.algorithm.propose(generation.keys[1], population, state.memory)
    trials = tuple(trials) if isinstance(trials, list) else trials
    if len({jax.tree.structure(trials), jax.tree.structure(state.trials)}) > 1:
        raise TypeError(
            "propose must return (trials, memory), with the trials from population.breed(...) "
            "or population.encode(x)"
        )
    if population.targets is not None:
        trials = choose(search.is_new(state), population.parents[0], trials)
    return state.replace(trials=trials, memory=memory)
