"""A wave is the chunks of runs that are in memory together. They advance in step."""

from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from jaxde.engine.crew import Crew
from jaxde.engine.placement import put
from jaxde.engine.result import Result, Status
from jaxde.engine.state import State
from jaxde.pytree import PyTree


class Wave:
    """`count` runs, each of which has spent at least `spent` evaluations unless it has ended."""

    def __init__(self, crew: Crew, states: list[State], count: int, spent: int = 0):
        self.crew, self.states, self.count, self.spent = crew, states, count, spent

    @classmethod
    def begin(cls, crew: Crew, runs: range | None) -> "Wave":
        """New runs by their numbers, or the one run that draws from the key itself."""
        if runs is None:
            return cls(crew, [crew.begin(0, None)], 1)
        chunks = _cut(np.array(runs, np.int32), crew.width, lambda last: -np.ones_like(last))
        return cls(crew, [crew.begin(i, numbers) for i, numbers in enumerate(chunks)], len(runs))

    @classmethod
    def resume(cls, crew: Crew, stacked: State, spent: int) -> "Wave":
        count = len(stacked.status)
        leaves, structure = jax.tree.flatten(stacked)
        # A chunk is padded with copies of the last run, which are dropped again.
        pieces = zip(*(_cut(leaf, crew.width, lambda last: last) for leaf in leaves), strict=True)
        states = [
            put(jax.tree.unflatten(structure, own), crew.device(i)) for i, own in enumerate(pieces)
        ]
        return cls(crew, states, count, spent)

    @property
    def searching(self) -> bool:
        if self.spent >= self.crew.end or not self.crew.job.search.may_end_early:
            return self.spent < self.crew.end
        return bool((self.stacked(lambda state: state.status) == Status.RUNNING).any())

    def advance(self, evaluations: int) -> None:
        """Spend about that many more evaluations in each run."""
        stages = self.crew.job.search.stages
        stage = next((stage for stage in stages if self.spent < stage.until), None)
        rows, end = stage or (stages[-1].rows, self.crew.end)
        # Each slice copies every state, so none is left for a mere remainder.
        until = end if end - self.spent < 1.5 * evaluations else self.spent + evaluations
        self.states = self.crew.narrow(self.states, rows)
        self.crew.advance(self.states, until)
        self.spent = until

    def finish(self) -> Result:
        return self._stack(self.crew.finish(self.states))

    def report(self) -> Result:
        return self._stack(self.crew.report(self.states))

    def stacked(self, part: Callable[[State], PyTree] = lambda state: state) -> PyTree:
        """A part of each run's state, in NumPy arrays with a row for each run."""
        return self._stack([part(state) for state in self.states])

    def _stack(self, chunks: list[PyTree]) -> PyTree:
        join: Any = np.concatenate if self.states[0].status.ndim else np.stack
        return jax.tree.map(lambda *parts: join(parts)[: self.count], *chunks)


def _cut(rows: np.ndarray, width: int, padding: Callable[[np.ndarray], np.ndarray]) -> list[Any]:
    """Chunks of `width` rows. A chunk of one has no axis for runs: unbatched loops are faster."""
    filler = np.repeat(padding(rows[-1:]), -len(rows) % width, axis=0)
    padded = np.concatenate([rows, filler])
    return list(padded if width == 1 else padded.reshape(-1, width, *rows.shape[1:]))
