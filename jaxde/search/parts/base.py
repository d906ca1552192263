"""What a part sees of a generation, and where it may step in."""

from collections.abc import Callable
from typing import ClassVar

import jax

from jaxde.algorithms.base import Population, Trials
from jaxde.arrays import Numeric, PyTree
from jaxde.encodings.base import Genes
from jaxde.operators.selection import Fitness
from jaxde.pytree import Pytree
from jaxde.search.outcome import Outcome
from jaxde.search.search import Search
from jaxde.search.state import State

Step = Callable[[State, Trials], State]


class Generation(Pytree):
    """A generation under way.

    Attributes:
        state: As far as the generation has come.
        population: The members before selection.
        trials: As evaluated.
        count: How many of them count.
        new: Whether the trials are a first population, which has no targets to beat.
        skipped: Whether the trials were kept from the population, which then does not age.
        settled: False while designs are judged leniently, so that no run ends or restarts on that.
        keys: For selection, breeding, local search and restarts.
    """

    search: Search
    state: State
    population: Population
    trials: Trials
    count: jax.Array
    new: jax.Array
    skipped: Numeric
    settled: Numeric
    keys: tuple[jax.Array, ...]


class Part(Pytree):
    """A feature of the search, whose own state is `state.parts[name]`. Each hook is optional."""

    name: ClassVar[str]

    def own(self, state: State) -> PyTree:
        return state.parts[self.name]

    def with_own(self, state: State, own: PyTree) -> State:
        return state.replace(parts=state.parts | {self.name: own})

    def init(self, search: Search, state: State) -> State:
        return state

    def noted(self, before: State, state: State, best: tuple[PyTree, ...]) -> State:
        """The record of `state` has seen `best`, which that of `before` had not."""
        return state

    def around(self, search: Search, inner: Step, state: State, trials: Trials) -> State:
        """A whole generation. A part may keep one from `inner`, which is all the earlier parts."""
        return inner(state, trials)

    def before_selection(self, generation: Generation) -> Generation:
        return generation

    def after_selection(self, generation: Generation) -> State:
        return generation.state

    def after_breeding(self, generation: Generation) -> State:
        return generation.state

    def recommended(self, search: Search, state: State, genes: Genes) -> Genes:
        """The design that is likely the best, if that is not the best member's `genes`."""
        return genes

    def inserted(self, state: State, genes: Genes, fitness: Fitness) -> State:
        return state

    def restarted(self, state: State) -> State:
        return state

    def resized(self, state: State, resize: Callable[[PyTree], PyTree]) -> State:
        """`resize` fits what has a row for each trial to the arrays of another stage."""
        return state

    def resumed(self, search: Search, state: State, old_marks: Numeric) -> State:
        """For a saved run, whose budget was the last of `old_marks`."""
        return state

    def restored(self, state: State, result: Outcome) -> State:
        """The inverse of `report`, for a run of which only the result was saved."""
        return state

    def report(self, search: Search, state: State, result: Outcome) -> Outcome:
        return result
