"""Functions that JAX cannot trace."""

import copy
import dataclasses
import os
from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from jaxde.checks import require_count
from jaxde.pytree import PyTree


@dataclasses.dataclass(frozen=True)
class Host:
    function: Callable[..., Any]
    vectorized: bool
    workers: int

    def __call__(self, x: PyTree, *args: Any, **keywords: Any) -> Any:
        return self.function(x, *args, **keywords)

    def map(self, x: PyTree, count: int, args: tuple[Any, ...], keys: Any = None) -> PyTree:
        """The outputs for the first `count` rows of `x`, stacked. The function gets copies."""
        rows = jax.tree.map(lambda leaf: np.array(np.asarray(leaf)[:count]), x)
        if self.vectorized:
            shares = np.array_split(np.arange(count), min(self.workers, count))
            picks: list[Any] = [slice(share[0], share[-1] + 1) for share in shares]
        else:
            picks = list(range(count))
        leaves = jax.tree.leaves(rows)
        structure: Any = jax.tree.structure(rows)
        designs = map(
            structure.unflatten, zip(*([leaf[p] for p in picks] for leaf in leaves), strict=True)
        )
        keywords = [{} if keys is None else {"key": keys[pick]} for pick in picks]
        outputs = self._run(list(zip(designs, keywords, strict=True)), args)
        if self.vectorized and np.isscalar(outputs[0]):
            raise ValueError("a vectorized function must return a value for each row of x")
        return _join(outputs, np.concatenate if self.vectorized else np.array)

    def _run(self, tasks: list[tuple[PyTree, dict[str, Any]]], args: tuple[Any, ...]) -> list[Any]:
        function = self.function

        # Nested, so that it is sent by value and the workers need not import JAX.
        def run(share: list[tuple[PyTree, dict[str, Any]]]) -> list[Any]:
            outputs = (function(design, *args, **keywords) for design, keywords in share)
            # A simulator may hand back the same buffer each time.
            return [out if isinstance(out, float) else copy.deepcopy(out) for out in outputs]

        if self.workers == 1:
            return run(tasks)
        import loky

        # Several shares a worker even out calls of uneven cost.
        size = -(-len(tasks) // (4 * self.workers))
        shares = [tasks[first : first + size] for first in range(0, len(tasks), size)]
        executor = loky.get_reusable_executor(self.workers)
        return [output for share in executor.map(run, shares) for output in share]


def host(function: Callable[..., Any], vectorized: bool = False, workers: int = 1) -> Host:
    """Wrap an objective, constraint or repair so that it runs as plain Python, on NumPy arrays.

    It is called only for designs that count, and what it raises reaches the caller.

    Args:
        function: Takes `(x, *args)`.
        vectorized: Whether it takes many designs at once, along a leading axis.
        workers: Processes that share each generation; -1 for one on each core.
    """
    if not callable(function):
        raise TypeError(f"host needs a function, not {function!r}")
    workers = core_count() if workers == -1 else require_count("workers", workers, 1)
    return Host(function, bool(vectorized), workers)


def core_count() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _join(outputs: list[Any], join: Callable[[Any], np.ndarray]) -> PyTree:
    if outputs[0] is None:
        raise TypeError("the function returned None; is a return statement missing?")
    if isinstance(outputs[0], float):
        return join(outputs)
    return jax.tree.map(lambda *parts: join(parts), *outputs)
