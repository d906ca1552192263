"""A wave is the chunks of runs that are in memory together. They advance in step."""

from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from jaxde.engine.crew import Crew
from jaxde.engine.job import advance, finish, narrow, report
from jaxde.engine.placement import put
from jaxde.engine.result import Result, Status
from jaxde.engine.state import State
from jaxde.pytree import PyTree


class Wave:
    """`count` runs, each of which has spent at least `spent` evaluations unless it has ended."""

    def __init__(self, crew: Crew, states: list[State], count: int, spent: int = 0):
        self.crew, self.states, self.count, self.spent = crew, states, count, spent
        self.stages = crew.job.search.stages

    @classmethod
    def begin(cls, crew: Crew, runs: range | None) -> "Wave":
        """New runs by their numbers, or the one run that draws from the key itself."""
        if runs is None:
            return cls(crew, [crew.begin(0, None)], 1)
        chunks = _cut(
            np.array(runs, np.int32), crew.placement.width, lambda last: -np.ones_like(last)
        )
        return cls(crew, [crew.begin(i, numbers) for i, numbers in enumerate(chunks)], len(runs))

    @classmethod
    def resume(cls, crew: Crew, stacked: State, spent: int) -> "Wave":
        count = len(stacked.status)
        leaves, structure = jax.tree.flatten(stacked)
        # A chunk is padded with copies of the last run, which are dropped again.
        pieces = zip(
            *(_cut(leaf, crew.placement.width, lambda last: last) for leaf in leaves), strict=True
        )
        states = [
            put(jax.tree.unflatten(structure, own), crew.device(i)) for i, own in enumerate(pieces)
        ]
        return cls(crew, states, count, spent)

    @property
    def searching(self) -> bool:
        # Python needs no special last generation, so a host job runs to the end of its budget.
        return self.spent < self._end and bool(
            (self.stacked(lambda s: s.status) == Status.RUNNING).any()
        )

    def advance(self, evaluations: int) -> None:
        """Spend about that many more evaluations in each run."""
        job = self.crew.job
        stage = next((stage for stage in self.stages if self.spent < stage.until), None)
        rows, end = stage or (self.stages[-1].rows, self._end)
        until = min(self.spent + evaluations, end)
        self.states = self._narrowed(rows)
        if job.evaluator.on_host:
            self._advance_on_host(until)
        else:
            self.states = self.crew.map(advance, self.states, np.int32(until))
        self.spent = until

    def finish(self) -> Result:
        if self.crew.job.evaluator.on_host:
            return self.report()
        return self._stack(self.crew.map(finish, self._narrowed(self.stages[-1].rows)))

    def report(self) -> Result:
        chunks = enumerate(self.states)
        return self._stack([report(self.crew.job_for(i).search, state) for i, state in chunks])

    def stacked(self, part: Callable[[State], PyTree] = lambda state: state) -> PyTree:
        """A part of each run's state, in NumPy arrays with a row for each run."""
        return self._stack([part(state) for state in self.states])

    @property
    def _end(self) -> int:
        job = self.crew.job
        return job.search.budget if job.evaluator.on_host else self.stages[-1].until

    def _advance_on_host(self, until: int) -> None:
        """`advance` as a Python loop, so that plain functions are plainly called.

        Each generation is kept at once: it may have taken hours, and the next may raise.
        """
        for i, state in enumerate(self.states):
            while int(state.status) == Status.RUNNING and int(state.evaluations) < until:
                state = self.states[i] = self.crew.job_for(0).step(state)

    def _narrowed(self, rows: int) -> list[State]:
        return [narrow(self.crew.job_for(i), state, rows) for i, state in enumerate(self.states)]

    def _stack(self, chunks: list[PyTree]) -> PyTree:
        join: Any = np.concatenate if self.states[0].status.ndim else np.stack
        return jax.tree.map(lambda *parts: join(parts)[: self.count], *chunks)


def _cut(rows: np.ndarray, width: int, padding: Callable[[np.ndarray], np.ndarray]) -> list[Any]:
    """Chunks of `width` rows. A chunk of one has no axis for runs: unbatched loops are faster."""
    filler = np.repeat(padding(rows[-1:]), -len(rows) % width, axis=0)
    padded = np.concatenate([rows, filler])
    return list(padded if width == 1 else padded.reshape(-1, width, *rows.shape[1:]))
