"""Who takes the chunks of a wave forward: threads that feed the cores or devices, or Python."""

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import jax
import numpy as np

from jaxde.engine.job import Job, advance, begin, finish, narrow, report
from jaxde.engine.placement import Placement, place, put, scratch_bytes
from jaxde.engine.programs import Programs, memo_of
from jaxde.engine.result import Result, Status
from jaxde.engine.state import State


class Crew:
    """Chunks of `width` runs, each on the device that its number gives it."""

    def __init__(self, job: Job, key: jax.Array, runs: int, devices: Sequence[Any]):
        self.job, self._key = job, key
        self.memo = memo_of(self._traced(job))
        self.placement = self._place(runs, devices)
        self.width = self.placement.width
        self._jobs: dict[Any, Job] = {}

    @property
    def end(self) -> int:
        """The evaluations that `advance` may spend in each run. `finish` has the rest."""
        raise NotImplementedError

    def fit(self, width: int | None, numbered: bool) -> None:
        """Settle the width of a chunk: the one given, or else what fits."""

    def advance(self, states: list[State], until: int) -> None:
        """Replace each state by the one after `until` evaluations."""
        raise NotImplementedError

    def finish(self, states: list[State]) -> list[Result]:
        return self.report(states)

    def close(self) -> None:
        pass

    def device(self, chunk: int) -> Any:
        return self.placement.devices[chunk % len(self.placement.devices)]

    def begin(self, chunk: int, runs: np.ndarray | None) -> State:
        return begin(self._job_for(chunk).search, self._key, runs)

    def narrow(self, states: list[State], rows: int) -> list[State]:
        return [narrow(self._job_for(i), state, rows) for i, state in enumerate(states)]

    def report(self, states: list[State]) -> list[Result]:
        return [report(self._job_for(i).search, state) for i, state in enumerate(states)]

    def _traced(self, job: Job) -> Job:
        """The part of the job that goes to the devices."""
        return job

    def _place(self, runs: int, devices: Sequence[Any]) -> Placement:
        return place(runs, devices, self.memo.run_bytes, self.job.evaluator.sharding)

    def _job_for(self, chunk: int) -> Job:
        if (device := self.device(chunk)) not in self._jobs:
            self._jobs[device] = put(self._traced(self.job), device)
        return self._jobs[device]


class CompiledCrew(Crew):
    def __init__(self, job: Job, key: jax.Array, runs: int, devices: Sequence[Any]):
        super().__init__(job, key, runs, devices)
        self._runs = runs
        self._pool = ThreadPoolExecutor(max(2, len(self.placement.devices)))
        self._programs = Programs(self.memo, self._pool)

    @property
    def end(self) -> int:
        return self.job.search.stages[-1].until

    def fit(self, width: int | None, numbered: bool) -> None:
        self.width = min(width or self.width, self._runs)
        if width:
            return
        # An objective may need much memory, as with big data, which shows only once it is compiled.
        program, memory = self._prepare(numbered), self.placement.memory
        if self.width > 1 and (needed := scratch_bytes(program.runtime_executable())) > memory:
            self.width = max(1, self.width * memory // needed)

    def advance(self, states: list[State], until: int) -> None:
        states[:] = self._map(advance, states, np.int32(until))

    def finish(self, states: list[State]) -> list[Result]:
        return self._map(finish, self.narrow(states, self.job.search.stages[-1].rows))

    def close(self) -> None:
        self._pool.shutdown(wait=False, cancel_futures=True)

    def _prepare(self, numbered: bool) -> Any:
        """Start compiling all that a chunk will need, and wait for the first program."""
        job, device, names = self._job_for(0), self.device(0), []
        runs = np.zeros(self.width if self.width > 1 else (), np.int32)
        state = self.begin(0, runs if numbered else None)
        for stage in job.search.stages:
            state = narrow(job, state, stage.rows)
            names.append(self._programs.request(advance, device, job, state, np.int32(0)))
        self._programs.request(finish, device, job, state)
        return self._programs[names[0]]

    def _map(self, step: Any, states: Sequence[State], *rest: Any) -> list[Any]:
        """`step(job, state, *rest)` for each chunk, on all workers."""
        calls: list[Any] = [(self._job_for(i), state, *rest) for i, state in enumerate(states)]
        names = [self._programs.request(step, self.device(i), *c) for i, c in enumerate(calls)]
        programs = [self._programs[name] for name in names]
        alone = len(states) == 1 or len(self.placement.devices) == 1
        each: Callable[..., Any] = map if alone else self._pool.map
        return list(each(_call, programs, calls))


class HostCrew(Crew):
    """A Python loop over one run at a time, so that plain functions are plainly called."""

    @property
    def end(self) -> int:
        return self.job.search.budget  # Python needs no special last generation.

    def advance(self, states: list[State], until: int) -> None:
        job = self._job_for(0).replace(evaluator=self.job.evaluator)
        for i, state in enumerate(states):
            while int(state.status) == Status.RUNNING and int(state.evaluations) < until:
                # Each generation is kept at once: it may have taken hours, and the next may raise.
                state = states[i] = job.step(state)

    def _traced(self, job: Job) -> Job:
        return job.replace(evaluator=None)  # A host function gets its args as the user gave them.

    def _place(self, runs: int, devices: Sequence[Any]) -> Placement:
        return super()._place(runs, devices)._replace(devices=(devices[0],), width=1)


def _call(program: Any, arguments: tuple[Any, ...]) -> Any:
    return jax.block_until_ready(program(*arguments))
