"""Compiling the steps of a job side by side, and remembering them for the next such job."""

import dataclasses
from concurrent.futures import Executor, Future
from typing import Any

import jax

from jaxde.engine.job import Job
from jaxde.engine.placement import tree_bytes
from jaxde.engine.state import State


@jax.tree_util.register_static
@dataclasses.dataclass(eq=False)
class Memo:
    """What is known of jobs that compile alike. `slices` are their last sizes, by their shape."""

    run_bytes: int
    result_bytes: int
    compiled: dict[Any, Any] = dataclasses.field(default_factory=dict)
    slices: dict[Any, int] = dataclasses.field(default_factory=dict)


@jax.jit
def _memo(job: Job) -> Memo:
    state = jax.eval_shape(lambda: job.search.init(jax.random.key(0, impl="threefry2x32")))
    return Memo(tree_bytes(state), tree_bytes(jax.eval_shape(job.search.result, state)))


def memo_of(job: Job) -> Memo:
    """Kept in JAX's own cache of traces, which knows every setting that a program depends on."""
    return _memo.eval_shape(job)


class Programs:
    """Compiled steps, which unlike jitted ones may be called from any thread."""

    def __init__(self, memo: Memo, pool: Executor):
        self._compiled, self._pool = memo.compiled, pool
        self._pending: dict[Any, Future[Any]] = {}

    def request(self, step: Any, device: Any, job: Job, state: State, *rest: Any) -> Any:
        """Start compiling `step` unless that is done, and return its name."""
        name = step, device, state.fitness.value.shape
        if name not in self._compiled and name not in self._pending:
            # Traced here, since JAX's settings belong to the calling thread.
            self._pending[name] = self._pool.submit(step.lower(job, state, *rest).compile)
        return name

    def __getitem__(self, name: Any) -> Any:
        if name not in self._compiled:
            self._compiled[name] = self._pending[name].result()
        return self._compiled[name]
