"""What takes chunks of runs forward: threads that feed the cores or devices, or Python."""

from collections.abc import Callable, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any

import jax
import numpy as np

from jaxde.execution.placement import Placement, place, put, scratch_bytes
from jaxde.execution.programs import memo_of
from jaxde.keys import Seed
from jaxde.ladder import round_down
from jaxde.pytree import PyTree
from jaxde.search.job import (
    Job,
    advance,
    advance_each,
    begin,
    finish,
    pending_trials,
    report,
    resize,
    tell_and_ask,
)
from jaxde.search.result import Result
from jaxde.search.search import Search
from jaxde.search.state import State
from jaxde.storage.outline import simplified


class Runner:
    """Each chunk runs on the device that its number gives it."""

    def __init__(self, job: Job, key: jax.Array, runs: int, devices: Sequence[Any]):
        self.job, self._seed = job, Seed.of(key)
        self.memo = memo_of(self._traced(job))
        self.placement = self._place(runs, devices)
        self._jobs: dict[Any, Job] = {}

    def prepare(self, numbered: bool, in_step: bool, narrow: bool) -> None:
        """Get ready. With `narrow`, chunks may yet be narrowed to fit the memory."""

    def begin(self, chunk: int, runs: np.ndarray | None) -> State:
        return begin(self.search(chunk), self._seed, runs)

    def advance(self, states: list[State], until: int, in_step: bool) -> None:
        """Replace each state by the one after `until` evaluations."""
        raise NotImplementedError

    def finish(self, states: list[State]) -> list[tuple[Result, State]]:
        return self.report(states)

    def report(self, states: list[State]) -> list[tuple[Result, State]]:
        return [(report(self.search(i), state), state) for i, state in enumerate(states)]

    def close(self) -> None:
        pass

    def device(self, chunk: int) -> Any:
        return self.placement.devices[chunk % len(self.placement.devices)]

    def search(self, chunk: int) -> Search:
        return self._job_for(chunk).search

    def _traced(self, job: Job) -> Job:
        """The part of the job that goes to the devices."""
        return job

    def _place(self, runs: int, devices: Sequence[Any]) -> Placement:
        return place(runs, devices, self.memo.run_bytes, self.job.evaluator.sharding)

    def _job_for(self, chunk: int) -> Job:
        if (device := self.device(chunk)) not in self._jobs:
            self._jobs[device] = put(self._traced(self.job), device)
        return self._jobs[device]


class CompiledRunner(Runner):
    def __init__(self, job: Job, key: jax.Array, runs: int, devices: Sequence[Any]):
        super().__init__(job, key, runs, devices)
        self._pool = ThreadPoolExecutor(max(3, len(self.placement.devices)))

    def prepare(self, numbered: bool, in_step: bool, narrow: bool) -> None:
        """All that a chunk will need compiles side by side."""
        (_, width, memory), search = self.placement, self.search(0)
        lead = (width,) if width > 1 else ()
        runs = np.zeros(lead, np.int32) if numbered else None
        step, rows = _advance(in_step or width == 1), search.schedule.rows
        first = step, self._name(0, lead, rows[0])
        if not self.memo.knows(first):
            self._begin(0, runs)
            state = begin.eval_shape(search, self._seed, runs)
            for size in rows:
                state = jax.eval_shape(lambda state, size=size: resize(search, state, size), state)
                self._compile(step, 0, self._placed(state), np.int32(0))
            self._compile(finish, 0, self._placed(state))
        if narrow and width > 1:
            # An objective may need much memory, as with big data, which shows once it is compiled.
            needed = scratch_bytes(self.memo.programs[first].result().runtime_executable())
            if needed > memory:
                self.placement = self.placement._replace(width=round_down(width * memory // needed))

    def begin(self, chunk: int, runs: np.ndarray | None) -> State:
        return self._begin(chunk, runs).result()(self.search(chunk), self._seed, runs)

    def advance(self, states: list[State], until: int, in_step: bool) -> None:
        step = _advance(in_step or self.placement.width == 1)
        states[:] = self._map(step, states, np.int32(until))

    def finish(self, states: list[State]) -> list[tuple[Result, State]]:
        return self._map(finish, states)

    def close(self) -> None:
        self._pool.shutdown(wait=False, cancel_futures=True)

    def _name(self, chunk: int, lead: tuple[int, ...], rows: int) -> Any:
        return self.device(chunk), (*lead, rows)

    def _placed(self, shapes: PyTree) -> PyTree:
        sharding = self.search(0).budget.sharding
        return jax.tree.map(
            lambda a: jax.ShapeDtypeStruct(a.shape, a.dtype, sharding=sharding), shapes
        )

    def _begin(self, chunk: int, runs: np.ndarray | None) -> Future[Any]:
        name = self.device(chunk), runs is None or runs.shape, self._seed.kind
        return self.memo.compile(self._pool, begin, name, self.search(chunk), self._seed, runs)

    def _compile(self, step: Any, chunk: int, state: State, *rest: Any) -> Future[Any]:
        name = self._name(chunk, state.status.shape, state.rows)
        return self.memo.compile(self._pool, step, name, self._job_for(chunk), state, *rest)

    def _map(self, step: Any, states: Sequence[State], *rest: Any) -> list[Any]:
        """`step(job, state, *rest)` for each chunk, on all workers."""
        programs = [self._compile(step, i, state, *rest) for i, state in enumerate(states)]
        calls = [(self._job_for(i), state, *rest) for i, state in enumerate(states)]
        alone = len(states) == 1 or len(self.placement.devices) == 1
        each: Callable[..., Any] = map if alone else self._pool.map
        return list(each(_call, [program.result() for program in programs], calls))


class HostRunner(Runner):
    """A Python loop over one run at a time, so that plain functions are plainly called."""

    def advance(self, states: list[State], until: int, in_step: bool) -> None:
        search, evaluator = self.search(0), self.job.evaluator
        for i, state in enumerate(states):
            spent, asked = int(state.evaluations), pending_trials(search, state, evaluator.noisy)
            while spent < until and (count := int(asked[1])):
                evaluated, spent = evaluator(asked[0], count, asked[2]), spent + count
                if evaluated.aux is not None:
                    evaluated = evaluated._replace(aux=self._fit_aux(evaluated.aux, states))
                # Each generation is kept at once: it may have taken hours, and the next may raise.
                states[i], asked = tell_and_ask(search, states[i], evaluated, evaluator.noisy)

    def _fit_aux(self, aux: PyTree, states: list[State]) -> PyTree:
        """The first call shows the shape of the extra data, for which the states then get room."""
        if (known := self.job.search.aux) is not None:
            # From a file, it is known only in its simplified form.
            alike = len({jax.tree.structure(aux), jax.tree.structure(known)}) == 1
            return aux if alike else simplified(aux)
        blank = put(jax.tree.map(lambda leaf: np.zeros_like(leaf[0]), aux), self.device(0))
        self.job, self._jobs = self.job.replace(search=self.job.search.replace(aux=blank)), {}
        states[:] = [state.replace(record=state.record._replace(aux=blank)) for state in states]
        return aux

    def _traced(self, job: Job) -> Job:
        return job.replace(evaluator=None)  # A host function gets its args as the user gave them.

    def _place(self, runs: int, devices: Sequence[Any]) -> Placement:
        return super()._place(runs, devices)._replace(devices=(devices[0],), width=1)


def _advance(in_step: bool) -> Any:
    return advance if in_step else advance_each


def _call(program: Any, arguments: tuple[Any, ...]) -> Any:
    return jax.block_until_ready(program(*arguments))
