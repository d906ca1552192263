"""Compiling the steps of a job side by side, and remembering them for the next such job."""

import dataclasses
from concurrent.futures import Executor, Future
from typing import Any

import jax

from jaxde.arrays import PyTree
from jaxde.compiling import cached, jit
from jaxde.execution.placement import Placement, device_mesh, tree_bytes
from jaxde.search.job import Job, advance, advance_each, begin


@jax.tree_util.register_static
@dataclasses.dataclass(eq=False)
class _Kind:
    """One object for all jobs that compile alike. JAX may keep it long, so it holds no program."""

    run_bytes: int
    result_bytes: int


@dataclasses.dataclass
class Memo:
    """What is known of jobs that compile alike. `slices` are their last sizes, by their shape."""

    run_bytes: int
    result_bytes: int
    programs: dict[Any, Future[Any]] = dataclasses.field(default_factory=dict)
    slices: dict[Any, int] = dataclasses.field(default_factory=dict)

    def knows(self, name: Any) -> bool:
        known = self.programs.get(name)
        return not (known is None or known.cancelled() or (known.done() and known.exception()))

    def compile(self, pool: Executor, name: Any, step: Any, *arguments: Any) -> Future[Any]:
        """The compiled step, which unlike a jitted one may be called from any thread."""
        if not self.knows(name):
            # Traced here, since JAX's settings belong to the calling thread.
            self.programs[name] = pool.submit(step.lower(*arguments).compile)
        return self.programs[name]


@jit
def _kind(job: Job) -> _Kind:
    state = job.search.init.eval_shape(job.search, jax.random.key(0, impl="threefry2x32"))
    result = state.record, job.search.marks, state.observed
    return _Kind(tree_bytes(state), tree_bytes(result) + 32)


def memo_of(job: Job) -> Memo:
    """Found by JAX's own cache of traces, which knows every setting that a program depends on."""
    return _memo(_kind.eval_shape(job))


@cached
def _memo(kind: _Kind) -> Memo:
    return Memo(kind.run_bytes, kind.result_bytes)


def for_placement(step: Any, placement: Placement) -> Any:
    """One of the job's steps, for whole chunks."""
    return _for_devices(step, placement.devices if placement.spread else None)


@cached
def _for_devices(step: Any, devices: tuple[Any, ...] | None) -> Any:
    """Advancing writes the new state over the old. Each device loops on its own runs."""
    donated = (1,) if step in (advance, advance_each) else ()
    if devices is None:
        return jax.jit(step.__wrapped__, donate_argnums=donated) if donated else step
    chunk = 2 if step is begin else 1

    def on_device(*arguments: Any) -> PyTree:
        own = jax.tree.map(lambda leaf: leaf[0], arguments[chunk])
        outputs = step(*arguments[:chunk], own, *arguments[chunk + 1 :])
        return jax.tree.map(lambda leaf: leaf[None], outputs)

    def spread(*arguments: Any) -> PyTree:
        specs = tuple(jax.P("devices") if n == chunk else jax.P() for n in range(len(arguments)))
        options: Any = {
            "mesh": device_mesh(devices),
            "in_specs": specs,
            "out_specs": jax.P("devices"),
        }
        return jax.shard_map(on_device, check_vma=False, **options)(*arguments)

    spread.__name__ = step.__name__
    return jax.jit(spread, donate_argnums=donated)


@cached  # Asking XLA takes milliseconds.
def scratch_bytes(program: Any) -> int:
    analysis = program.memory_analysis()
    return 0 if analysis is None else int(analysis.temp_size_in_bytes)
