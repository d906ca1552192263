"""Functions that JAX cannot trace."""

import dataclasses
import functools
import sys
from collections.abc import Callable
from concurrent.futures import Executor
from typing import Any

import jax

from jaxde.arrays import PyTree
from jaxde.checks import require_choice, require_count, require_range
from jaxde.machine import core_count


@jax.tree_util.register_static
@dataclasses.dataclass(frozen=True)
class Host:
    function: Callable[..., Any]
    vectorized: bool
    workers: int
    on_error: str
    timeout: float | None
    cache: bool
    record: bool
    feasible_only: bool
    executor: Executor | None
    asynchronous: bool

    @property
    def has_pool(self) -> bool:
        return self.workers > 1 or self.timeout is not None or self.executor is not None

    def __hash__(self) -> int:
        return hash(type(self.function))  # The function itself need not be hashable.

    def __call__(self, x: PyTree, *args: Any, **keywords: Any) -> Any:
        return self.function(x, *args, **keywords)


def unwrapped(function: Any) -> Any:
    """The user's own function, from within `host` and `functools.partial`."""
    while isinstance(function, functools.partial | Host):
        function = function.func if isinstance(function, functools.partial) else function.function
    return function


def host(
    function: Callable[..., Any],
    vectorized: bool = False,
    workers: int | Executor | Any = 1,
    *,
    capacity: int | None = None,
    asynchronous: bool = False,
    on_error: str = "raise",
    timeout: float | None = None,
    cache: bool = False,
    record: bool = False,
    feasible_only: bool = False,
) -> Host:
    """Wrap an objective, constraint or repair so that it runs as plain Python, on NumPy arrays.

    It is called only for designs that count. Such an objective is searched in double precision.

    Args:
        function: Takes `(x, *args)`.
        vectorized: Whether it takes many designs at once, along a leading axis.
        workers: A number of processes, or -1 for one on each core; or any
            `concurrent.futures.Executor`, or a Dask client, which is left open afterwards.
        capacity: How many calls that executor or client is to have at once. By default, as many as
            it has workers or threads now.
        asynchronous: Whether a free worker gets a new design at once, and does not wait for its
            generation to end. The result then depends on the order in which calls end.
        on_error: With "raise", what the function raises reaches the caller, and has the best so far
            as its `result`. With "skip", the design loses to all others, and is counted in
            `result.failures`. A call also fails if it returns no number, crashes or times out.
        timeout: Seconds for one call, which then runs in a worker process so that it can be ended.
        cache: Whether no design is evaluated twice. A trial that its run has met before gives way
            to a new design near it, and a run ends when there is none left.
        record: Whether every design and its value is kept, as `result.evaluated`. A cache does too.
        feasible_only: Whether this objective is spared the designs that miss the constraints.
    """
    if not callable(function):
        raise TypeError(f"host needs a function, not {function!r}")
    executor, workers = _executor_and_size(workers, capacity)
    require_choice("on_error", on_error, ("raise", "skip"))
    if timeout is not None:
        require_range("timeout", timeout)
        if not 0 < timeout < 1e9:
            raise ValueError(f"timeout must be some seconds, or None for no limit, not {timeout}")
        if executor is not None:
            raise ValueError(
                "timeout needs jaxde's own workers, as a call in an executor or on Dask cannot be "
                "ended; give workers a number, or let the function limit its own time"
            )
    if asynchronous and vectorized:
        raise ValueError("an asynchronous function gets one design at a time, so not vectorized")
    return Host(
        function=function,
        vectorized=bool(vectorized),
        workers=workers,
        on_error=on_error,
        timeout=timeout,
        cache=bool(cache),
        record=bool(record or cache),
        feasible_only=bool(feasible_only),
        executor=executor,
        asynchronous=bool(asynchronous) and workers > 1,
    )


def _executor_and_size(workers: Any, capacity: int | None) -> tuple[Executor | None, int]:
    dask = sys.modules.get("distributed")
    if dask is not None and isinstance(workers, dask.Client):
        executor, size = workers.get_executor(pure=False), sum(workers.nthreads().values())
    elif isinstance(workers, Executor):
        executor, size = workers, getattr(workers, "_max_workers", None)
    elif not hasattr(workers, "__index__") and not isinstance(workers, float):
        raise TypeError(
            "workers must be a number, a concurrent.futures.Executor or a dask.distributed.Client, "
            f"not {workers!r}"
        )
    elif capacity is not None:
        raise ValueError("capacity is for an executor or a Dask client; workers is a number here")
    else:
        return None, core_count() if workers == -1 else require_count("workers", workers, 1)
    if capacity is None and not size:
        raise ValueError(
            f"this {type(workers).__name__} shows no workers, so say how many calls it can hold, "
            "as in jaxde.host(function, workers=pool, capacity=16)"
        )
    return executor, require_count("capacity", size if capacity is None else capacity, 1)
