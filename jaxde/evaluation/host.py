"""Functions that JAX cannot trace."""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any

from jaxde.arrays import PyTree
from jaxde.checks import require_choice, require_count, require_range
from jaxde.machine import core_count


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
    workers: int = 1,
    *,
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
        workers: Processes that share each generation; -1 for one on each core.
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
    workers = core_count() if workers == -1 else require_count("workers", workers, 1)
    require_choice("on_error", on_error, ("raise", "skip"))
    if timeout is not None:
        require_range("timeout", timeout)
        if not 0 < timeout < 1e9:
            raise ValueError(f"timeout must be some seconds, or None for no limit, not {timeout}")
    switches = map(bool, (cache, record or cache, feasible_only))
    return Host(function, bool(vectorized), workers, on_error, timeout, *switches)
