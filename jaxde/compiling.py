"""The library's own jitted functions, so that their programs can be freed, and no one else's.

The programs of one job take some 20 MB and hundreds of memory maps, of which Linux allows 65,530.
"""

import functools
import gc
from collections.abc import Callable
from typing import Any, TypeVar, cast

import jax

from jaxde.arrays import PyTree
from jaxde.machine import share_of_memory_maps

MOST_KINDS = 24
_Function = TypeVar("_Function", bound=Callable[..., Any])
_clearing: list[Callable[[], None]] = []
_kinds = 0


def jit(function: Callable[..., Any] | None = None, **options: Any) -> Any:
    """`jax.jit`, for a function that lives as long as the process."""
    if function is None:
        return functools.partial(jit, **options)
    jitted: Any = jax.jit(function, **options)
    _clearing.append(jitted.clear_cache)
    return jitted


def cached(function: _Function) -> _Function:
    """For a function whose arguments or results hold programs."""
    remembering = functools.cache(function)
    _clearing.append(remembering.cache_clear)
    return cast(_Function, remembering)


def make_room(job: PyTree) -> None:
    """To be called before a job compiles. One kind too many frees the programs of all."""
    before = _kinds
    _count.eval_shape(job)
    if _kinds > before and (_kinds > MOST_KINDS or share_of_memory_maps() > 0.5):
        free_programs()
        _count.eval_shape(job)


def free_programs() -> None:
    global _kinds
    _kinds = 0
    for clear in _clearing:
        clear()
    gc.collect()


@jit
def _count(job: PyTree) -> None:
    """JAX runs this only for a kind of job that it has not met, under settings that matter."""
    global _kinds
    _kinds += 1
