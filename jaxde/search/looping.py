"""The shape of the loop over generations, which depends on who must wait for whom.

A CPU reads a condition for nothing, and so stops on the very generation. An accelerator's host
must wait for each such flag, so there the generations come in counted blocks, and runs that have
arrived are masked.
"""

import functools
from collections.abc import Callable, Iterator
from typing import Any

import jax
from jax.extend import core

from jaxde.operators.loops import loop, repeat
from jaxde.pytree import choose
from jaxde.search.state import State

GENERATIONS_PER_FLAG = 16
# A short generation is mostly counters, copies and keys, which unrolled generations share.
_UNROLLED, _MOST_UNROLLED_OPERATIONS = 4, 700

Step = Callable[[State], State]
Moving = Callable[[State], jax.Array]


def one_by_one(step: Step, moving: Moving, state: State) -> State:
    return loop(lambda state: moving(state).any(), step, state)


def in_blocks(step: Step, moving: Moving, generations: int | None, state: State) -> State:
    """If the number of `generations` is known, one block has them all."""
    operations = sum(1 for _ in equations(jax.make_jaxpr(step)(state).jaxpr))
    unrolled = _UNROLLED if operations <= _MOST_UNROLLED_OPERATIONS else 1
    exact = generations is not None and generations % unrolled == 0

    def steps(_: Any, state: State) -> State:
        for _ in range(unrolled):
            state = step(state) if exact else choose(moving(state), step(state), state)
        return state

    trips = -(-(GENERATIONS_PER_FLAG if generations is None else generations) // unrolled)
    block = functools.partial(repeat, 0, trips, steps)
    return one_by_one(block, moving, state) if generations is None else block(state)


def equations(jaxpr: core.Jaxpr) -> Iterator[core.JaxprEqn]:
    yield from jaxpr.eqns
    for inner in core.subjaxprs(jaxpr):
        yield from equations(inner)
