"""Compiling the steps of a job side by side, and remembering them for the next such job."""

import dataclasses
from concurrent.futures import Executor, Future
from typing import Any

import jax

from jaxde.execution.placement import tree_bytes
from jaxde.search.job import Job


@jax.tree_util.register_static
@dataclasses.dataclass(eq=False)
class Memo:
    """What is known of jobs that compile alike. `slices` are their last sizes, by their shape."""

    run_bytes: int
    result_bytes: int
    programs: dict[Any, Future[Any]] = dataclasses.field(default_factory=dict)
    slices: dict[Any, int] = dataclasses.field(default_factory=dict)

    def knows(self, name: Any) -> bool:
        known = self.programs.get(name)
        return not (known is None or known.cancelled() or (known.done() and known.exception()))

    def compile(self, pool: Executor, step: Any, shape: Any, *arguments: Any) -> Future[Any]:
        """The compiled step, which unlike a jitted one may be called from any thread."""
        if not self.knows((step, shape)):
            # Traced here, since JAX's settings belong to the calling thread.
            self.programs[step, shape] = pool.submit(step.lower(*arguments).compile)
        return self.programs[step, shape]


@jax.jit
def _memo(job: Job) -> Memo:
    state = job.search.init.eval_shape(job.search, jax.random.key(0, impl="threefry2x32"))
    result = state.record, job.search.marks, state.parts.get("observer")
    return Memo(tree_bytes(state), tree_bytes(result) + 32)


def memo_of(job: Job) -> Memo:
    """Kept in JAX's own cache of traces, which knows every setting that a program depends on."""
    return _memo.eval_shape(job)
