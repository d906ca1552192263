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

    def __init__(self, memo: Memo, pool: Executor, options: dict[str, Any]):
        self._compiled, self._pool, self._options = memo.compiled, pool, options
        self._pending: dict[Any, Future[None]] = {}

    def name(self, step: Any, device: Any, shape: tuple[int, ...]) -> Any:
        """`shape` is that of the chunk's values."""
        return step, device, shape, *self._options

    def __contains__(self, name: Any) -> bool:
        return name in self._compiled or name in self._pending

    def request(self, step: Any, device: Any, job: Job, state: State, *rest: Any) -> Any:
        """Start compiling `step` unless that is done, and return its name."""
        if (name := self.name(step, device, state.fitness.value.shape)) not in self:
            # Traced here, since JAX's settings belong to the calling thread.
            lowered = step.lower(job, state, *rest)
            self._pending[name] = self._pool.submit(self._compile, name, lowered)
        return name

    def __getitem__(self, name: Any) -> Any:
        if name not in self._compiled:
            self._pending[name].result()
        return self._compiled[name]

    def _compile(self, name: Any, lowered: Any) -> None:
        try:
            self._compiled[name] = lowered.compile(self._options or None)
        except jax.errors.JaxRuntimeError as error:
            if "compile option" not in str(error):
                raise
            self._compiled[name] = lowered.compile()  # XLA's options come and go.
