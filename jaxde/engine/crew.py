"""The threads that feed the cores or devices, and the compiled programs that they run."""

from collections.abc import Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any

import jax
import numpy as np

from jaxde.engine.job import Job, advance, begin, finish, narrow
from jaxde.engine.placement import Placement, put
from jaxde.engine.state import State


class Crew:
    def __init__(self, job: Job, key: jax.Array, placement: Placement):
        self.job, self.placement = job, placement
        self._key = key
        self._jobs: dict[Any, Job] = {}
        self._programs: dict[Any, Future[Any]] = {}
        self._pool = ThreadPoolExecutor(max(2, len(placement.devices)))

    def close(self) -> None:
        self._pool.shutdown(wait=False, cancel_futures=True)

    def device(self, chunk: int) -> Any:
        return self.placement.devices[chunk % len(self.placement.devices)]

    def job_for(self, chunk: int) -> Job:
        device, job = self.device(chunk), self.job
        if device not in self._jobs:
            # A host function gets its args as the user gave them.
            on_host = job.evaluator.on_host
            self._jobs[device] = (
                job.replace(search=put(job.search, device)) if on_host else put(job, device)
            )
        return self._jobs[device]

    def begin(self, chunk: int, runs: np.ndarray | None) -> State:
        return begin(self.job_for(chunk).search, self._key, runs)

    def prepare(self, chunk: int, state: State) -> Future[Any]:
        """Start compiling all that a chunk will need, side by side. Returns the first program."""
        programs = []
        for stage in self.job.search.stages:
            if stage.rows <= state.rows:
                state = narrow(self.job_for(chunk), state, stage.rows)
                programs.append(self._program(advance, chunk, state, np.int32(0)))
        self._program(finish, chunk, state)
        return programs[0]

    def map(self, function: Any, states: Sequence[State], *rest: Any) -> list[Any]:
        """`function(job, state, *rest)` for each chunk, on all workers."""
        calls = [
            (self._program(function, chunk, state, *rest).result(), self.job_for(chunk), state)
            for chunk, state in enumerate(states)
        ]
        alone = len(states) == 1 or len(self.placement.devices) == 1
        each: Any = map if alone else self._pool.map
        return list(each(lambda call: jax.block_until_ready(call[0](*call[1:], *rest)), calls))

    def _program(self, function: Any, chunk: int, state: State, *rest: Any) -> Future[Any]:
        name = function, self.device(chunk), state.fitness.value.shape
        if name not in self._programs:
            # Traced here, since JAX's settings belong to the calling thread.
            lowered = function.lower(self.job_for(chunk), state, *rest)
            self._programs[name] = self._pool.submit(lowered.compile)
        return self._programs[name]
