"""A generation that the budget cuts short is held, so that a larger budget can complete it."""

import jax
import jax.numpy as jnp

from jaxde.arrays import Numeric, PyTree, choose, first, take
from jaxde.compiling import jit
from jaxde.encodings.stacks import spread
from jaxde.evaluation.evaluator import Evaluated
from jaxde.operators.loops import only_if
from jaxde.operators.selection import discard
from jaxde.search.generation import next_generation, record_best, tell, told
from jaxde.search.search import Search
from jaxde.search.state import State, Unfinished
from jaxde.strategies.context import Batch


def rewound(state: State) -> State:
    """The state with the counts that it had before its unfinished generation."""
    count = _held(state).count
    return state.replace(
        evaluations=state.evaluations - count,
        generations=state.generations - jnp.minimum(count, 1),
        unfinished=None,
    )


@jit
def ask(search: Search, state: State) -> PyTree:
    """The trials' designs, from the first that has no value yet."""
    return spread(stacked_trials(search, state))


def stacked_trials(search: Search, state: State) -> PyTree:
    return rolled(search.stacked_designs(rewound(state)), -_held(state).count)


@jit
def pending(search: Search, state: State) -> jax.Array:
    """How many rows of `ask` count."""
    return jnp.maximum(search.pending(rewound(state)) - _held(state).count, 0)


@jit
def tell_some(search: Search, state: State, evaluated: Evaluated) -> State:
    """The next state from the `pending` rows of `ask`, which may not complete a generation."""
    if search.schedule.masks_trials:
        return tell(search, state, evaluated)
    start, status = rewound(state), state.status
    whole = ~state.done & (search.pending(start) == search.generation_size(start))

    def complete(state: State) -> State:
        held, start = _held(state), rewound(state).replace(status=status)
        state = next_generation(search, start, _batch(search, state))
        return state.replace(unfinished=_emptied(held))

    return only_if(whole, complete, hold(search, state, evaluated))


def hold(search: Search, state: State, evaluated: Evaluated) -> State:
    """The state that has the values of the `pending` rows of `ask`, and no survivors yet."""
    held, added = _held(state), pending(search, state)
    evaluated, count = rolled(evaluated, held.count), held.count + added
    start, batch = record_best(search, rewound(state), evaluated, held.count, count)
    new = batch.genes, batch.fitness, None if held.aux is None else batch.aux, batch.constraints
    old = state.trials, held.fitness, held.aux, held.constraints
    genes, fitness, *extra = choose(batch.counted, new, old)
    unrepaired = held.unrepaired and choose(added > 0, state.trials, held.unrepaired)
    state = start.replace(
        trials=genes,
        evaluations=start.evaluations + count,
        generations=start.generations + jnp.minimum(count, 1),
        unfinished=Unfinished(count, fitness, unrepaired, *extra),
    )
    return search.stopping.judged(state, search.budget)


def begun_again(state: State) -> State:
    """For a compiled loop, which evaluates whole generations. No trial is counted twice."""
    held = _held(state)
    trials = choose(held.count > 0, held.unrepaired or state.trials, state.trials)
    return choose(
        state.done, state, rewound(state).replace(trials=trials, unfinished=_emptied(held))
    )


def with_survivors(search: Search, state: State) -> State:
    """For views and results: the state as if its unfinished generation had been whole."""
    whole = told(search, rewound(state), _batch(search, state))[0]
    return choose(_held(state).count > 0, whole, state.replace(unfinished=None))


def rolled(tree: PyTree, shift: Numeric) -> PyTree:
    def roll(leaf: jax.Array) -> jax.Array:
        return take(leaf, (jnp.arange(len(leaf), dtype=jnp.int32) - shift) % len(leaf))

    return jax.tree.map(roll, tree)


def _batch(search: Search, state: State) -> Batch:
    count, fitness, _, aux, constraints = _held(state)
    counted, designs = first(count, state.rows), search.designs(rewound(state))
    blank = jnp.zeros(search.jacobian_shape) if search.gives_derivatives else None
    return Batch(state.trials, fitness, counted, count, aux, designs).replace(
        constraints=constraints,
        derivatives=blank,
        residuals=search.residuals(aux, state.rows),
        models=search.blank_models(),
    )


def _emptied(held: Unfinished) -> Unfinished:
    return held._replace(count=jnp.zeros_like(held.count), fitness=discard(held.fitness, False))


def _held(state: State) -> Unfinished:
    assert state.unfinished is not None
    return state.unfinished
