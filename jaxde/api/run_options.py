"""The options of `solve` that say how a job is run, rather than how it searches."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax

from jaxde.arrays import under_transformation
from jaxde.checks import require_count, require_range
from jaxde.execution.monitor import Progress
from jaxde.problem import Problem
from jaxde.search.base_result import BaseResult
from jaxde.storage.files import FilePath


class RunOptions(NamedTuple):
    runs: int | None
    key: Any
    keep_state: bool
    resume: BaseResult | None
    known: Any
    precision: str | None
    progress: bool
    callback: Callable[[Progress], Any] | None
    time_limit: float | None
    checkpoint: FilePath | None
    devices: Sequence[Any] | None
    chunk_size: int | None
    shard_population: bool
    forecast: bool  # Whether to say so if the job is going to take long.

    def checked(self, problem: Problem) -> "RunOptions":
        precision = self.precision or problem.precision
        if under_transformation():
            self._check_traceable(precision)
        if problem.precision == "double" and precision == "single":
            name = problem.name or "this problem"
            raise ValueError(f'{name} needs precision="double" to be exact')
        if self.time_limit is not None:
            require_range("time_limit", self.time_limit, 0)
        if self.callback is not None and not callable(self.callback):
            raise TypeError(f"callback must be a function of one Progress, not {self.callback!r}")
        if self.resume is not None and self.checkpoint is not None:
            raise ValueError(
                "give resume or checkpoint, not both; a checkpoint takes a larger budget too"
            )
        if self.resume is not None and self.known is not None:
            raise ValueError(
                "a resumed run keeps what it knew, and takes no more; to begin with both, pass "
                "known=[result.evaluated, ...] without resume"
            )
        runs, chunk_size = _count("runs", self.runs), _count("chunk_size", self.chunk_size)
        return self._replace(runs=runs, chunk_size=chunk_size, precision=precision)

    def _check_traceable(self, precision: str | None) -> None:
        if self.progress or not (self.callback is self.time_limit is self.checkpoint is None):
            raise ValueError(
                "progress, callback, time_limit and checkpoint need Python between generations, "
                "so they cannot be used inside jit, vmap, scan or grad"
            )
        if precision == "double" and not jax.enable_x64.value:
            raise ValueError(
                'precision="double" cannot widen a running trace; '
                "call jit, vmap or grad within jax.enable_x64()"
            )


def _count(name: str, value: Any) -> int | None:
    return None if value is None else require_count(name, value, 1)
