"""The front door."""

import contextlib
from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.extend.core import take_current_trace

from jaxde.algorithms.base import Algorithm
from jaxde.checks import require_count, require_range
from jaxde.engine.checkpoint import Checkpoint
from jaxde.engine.driver import Driver
from jaxde.engine.gradients import differentiable
from jaxde.engine.job import Job
from jaxde.engine.keys import as_key
from jaxde.engine.monitor import Monitor, Progress
from jaxde.engine.planning import plan_job
from jaxde.engine.result import Result
from jaxde.engine.settings import job_settings
from jaxde.engine.shares import gather_shares, own_share
from jaxde.engine.storage import FilePath
from jaxde.problem import Problem
from jaxde.pytree import Numeric, PyTree


def minimize(
    objective: Callable[..., Any],
    space: PyTree,
    *,
    args: tuple[Any, ...] = (),
    constraints: Callable[..., Any] | None = None,
    equalities: Callable[..., Any] | None = None,
    equality_tolerance: Numeric = 1e-4,
    repair: Callable[..., PyTree] | None = None,
    noisy: bool = False,
    **options: Any,
) -> Result:
    """Find the `x` in `space` with the least `objective(x, *args)`.

    It must have `constraints(x, *args) <= 0` and `equalities(x, *args) = 0`. `Problem` describes
    these arguments, and `solve` the `options`: `algorithm`, `max_evaluations`, `runs`, `key`, ...
    """
    if "maximize" in options:
        raise TypeError("to maximise, call jaxde.solve(jaxde.Problem(f, space, maximize=True))")
    if "seed" in options:
        raise TypeError("the seed is called key, and may be an int: key=1")
    problem = Problem(
        objective,
        space,
        args=args,
        constraints=constraints,
        equalities=equalities,
        equality_tolerance=equality_tolerance,
        repair=repair,
        noisy=noisy,
    )
    return solve(problem, **options)


def solve(
    problem: Problem,
    algorithm: Algorithm | None = None,
    *,
    max_evaluations: int | None = None,
    runs: int | None = None,
    key: Any = 0,
    x0: PyTree = None,
    target: Numeric | None = None,
    tolerance: Numeric | None = None,
    restarts: bool | None = None,
    epsilon: bool | None = None,
    local_search: bool | None = None,
    polish: Any = None,
    history_size: int = 100,
    progress: bool = False,
    callback: Callable[[Progress], Any] | None = None,
    time_limit: float | None = None,
    checkpoint: FilePath | None = None,
    devices: Sequence[Any] | None = None,
    chunk_size: int | None = None,
    shard_population: bool = False,
) -> Result:
    """Solve a problem, once or many times. Inside a JAX transformation it is a pure function.

    `restarts`, `epsilon`, `local_search` and `polish` are on for `auto()` where they help, and off
    for the named algorithms, unless set. Ctrl-C returns the best so far.

    Args:
        problem: What to solve.
        algorithm: `auto()` by default.
        max_evaluations: For each run, and never exceeded. By default 10,000, plus 2,000 for each
            dimension and 200 for each city, up to a million.
        runs: Independent runs, spread over all cores and devices. Run i draws from
            `fold_in(key, i)`, and each array of the result gets a leading axis.
        key: An int seed or a JAX key.
        x0: A design, or a stack of designs, to put in the first population.
        target: A run ends once a feasible value is at least this good.
        tolerance: A run ends once all members' values stay this close for ten generations.
        restarts: Whether a stalled run begins again, keeping its best design aside.
        epsilon: Whether small violations are forgiven early on, for thin feasible regions.
        local_search: Whether trials get 2-opt and Or-opt on tours, and the problem's `improve`.
        polish: Whether the best design's reals are refined by L-BFGS, or an optax optimiser for it.
        history_size: The most entries in `result.history`.
        progress: Whether to show a progress bar.
        callback: Gets a `Progress` a few times a second, and stops the job by returning True.
        time_limit: Seconds after which the job stops, compiling included.
        checkpoint: A file to save the job in as it goes, and to resume from if it exists.
        devices: Where to run; by default all of JAX's devices, on all hosts.
        chunk_size: Runs that one core or device takes at once; by default, what fits.
        shard_population: Whether the devices share each generation's evaluations, not the runs.
    """
    if not isinstance(problem, Problem):
        raise TypeError("solve needs a jaxde.Problem; for a function and a space, call minimize")
    runs = None if runs is None else require_count("runs", runs, 1)
    random_key = as_key(key)
    traced = _inside_transformation()
    chosen = [] if traced and not shard_population else _chosen_devices(devices)
    local = [device for device in chosen if device.process_index == jax.process_index()]
    job = plan_job(
        problem,
        algorithm,
        polish,
        local if shard_population else None,
        max_evaluations=max_evaluations,
        x0=x0,
        target=target,
        tolerance=tolerance,
        restarts=restarts,
        epsilon=epsilon,
        local_search=local_search,
        history_size=history_size,
    )
    chunk_size = None if chunk_size is None else require_count("chunk_size", chunk_size, 1)
    if traced:
        if progress or not (callback is time_limit is checkpoint is None):
            raise ValueError(
                "progress, callback, time_limit and checkpoint need Python between generations, "
                "so they cannot be used inside jit, vmap, scan or grad"
            )
        return _solve_traced(job, random_key, runs, chunk_size)

    if time_limit is not None:
        require_range("time_limit", time_limit, 0)
    if callback is not None and not callable(callback):
        raise TypeError(f"callback must be a function of one Progress, not {callback!r}")
    shared = runs is not None and len(local) < len(chosen)
    own = None if runs is None else own_share(runs) if shared else range(runs)
    if checkpoint is not None and shared:
        checkpoint = f"{checkpoint}.{jax.process_index()}"
    saving = None if checkpoint is None else Checkpoint(checkpoint, problem, job, random_key, own)
    # The driver places its own arrays, which a mesh of the caller's would contradict.
    with contextlib.closing(Monitor(callback, time_limit, progress)) as monitor, jax.set_mesh(None):
        result = Driver(job, random_key, own, local, chunk_size, monitor, saving).run()
    if runs is None:
        result = jax.tree.map(lambda leaf: leaf[0], result)
    elif shared:
        result = gather_shares(result, runs)
    settings = job_settings(problem, job, key, runs, local[0].platform)
    return jax.device_put(result).replace(settings=settings)


def _solve_traced(job: Job, key: jax.Array, runs: int | None, chunk_size: int | None) -> Result:
    job = jax.tree.map(jnp.asarray, job)

    def run(key: jax.Array) -> Result:
        return differentiable(job, lax.stop_gradient(job).run(key))

    if runs is None:
        return run(key)
    keys = jax.vmap(jax.random.fold_in, (None, 0))(key, np.arange(runs, dtype=np.int32))
    return lax.map(run, keys, batch_size=chunk_size) if chunk_size else jax.vmap(run)(keys)


def _inside_transformation() -> bool:
    """Asked of JAX itself, because a tracer may hide in the objective's closure."""
    with take_current_trace() as current:
        pass
    with jax.core.eval_context(), take_current_trace() as plain:
        return current is not plain


def _chosen_devices(devices: Sequence[Any] | None) -> list[Any]:
    if devices is None:
        default = jax.default_device.value
        return jax.devices(default) if isinstance(default, str | None) else [default]
    chosen = [devices] if isinstance(devices, jax.Device) else list(devices)
    if not all(isinstance(device, jax.Device) for device in chosen):
        raise TypeError(f"devices must come from jax.devices(), not be {devices!r}")
    processes = {device.process_index for device in chosen}
    if processes not in ({jax.process_index()}, set(range(jax.process_count()))):
        raise ValueError("devices must be some of this process's, or include some of every process")
    return chosen
