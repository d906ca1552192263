"""How many runs go into a chunk, and where chunks run."""

import functools
import math
import os
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxde.evaluation.host import core_count
from jaxde.keys import is_key
from jaxde.ladder import round_down, round_up
from jaxde.pytree import PyTree, is_traced

# A CPU chunk should stay in a core's cache, yet be wide enough to hide the cost of each operation.
_CPU_CHUNK_BYTES = 2**20
_CPU_CHUNK_RUNS = 256
# Below this width that cost outweighs the cache, so a chunk may grow to four times the bytes.
_CPU_NARROW = 8
# Mutants, masks and the like take a few times the state itself.
_WORKING_FACTOR = 4


class Placement(NamedTuple):
    """One entry of `devices` for each chunk that runs at a time, and the runs in a chunk."""

    devices: tuple[Any, ...]
    width: int
    memory: int


def place(runs: int, devices: Sequence[Any], run_bytes: int, sharding: Any) -> Placement:
    """With a `sharding`, all the devices work on one run at a time."""
    on_cpu = devices[0].platform == "cpu"
    memory = (
        machine_memory() if on_cpu else (devices[0].memory_stats() or {}).get("bytes_limit", 2**33)
    )
    if _WORKING_FACTOR * run_bytes > memory:
        raise MemoryError(
            f"one run needs about {_WORKING_FACTOR * run_bytes / 1e9:,.1f} GB, and there are "
            f"{memory / 1e9:.1f}; use a smaller population_size"
        )
    if sharding is not None:
        return Placement((sharding.update(spec=jax.P()),), 1, memory)
    if on_cpu:
        # The width ignores the number of virtual devices, so they cannot change a rounding.
        sharers, memory = core_count(), min(memory // (4 * core_count()), 2**30)
        widest = min(_CPU_CHUNK_RUNS, _CPU_CHUNK_BYTES // run_bytes)
        widest = max(widest, min(_CPU_NARROW, 4 * _CPU_CHUNK_BYTES // run_bytes))
        widest = round_up(widest)
    else:
        sharers, memory = len(devices), memory // 2
        widest = round_down(memory // (_WORKING_FACTOR * run_bytes))
    chunks = sharers * math.ceil(runs / (widest * sharers))
    workers = tuple(devices[i % len(devices)] for i in range(max(sharers, len(devices))))
    return Placement(workers, round_up(math.ceil(runs / chunks)), memory)


def machine_memory() -> int:
    if not hasattr(os, "sysconf"):
        return 2**35
    return os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")


@functools.lru_cache(maxsize=8)  # Asking XLA takes milliseconds.
def scratch_bytes(executable: Any) -> int:
    return int(executable.get_compiled_memory_stats().temp_size_in_bytes)


def tree_bytes(tree: PyTree) -> int:
    return sum(math.prod(leaf.shape) * leaf.dtype.itemsize for leaf in jax.tree.leaves(tree))


def put(tree: PyTree, device: Any) -> PyTree:
    """The tree on a device. A matrix that is both in the space and in `args` is sent once."""
    leaves, structure = jax.tree.flatten(tree)
    distinct = {id(leaf): _off_its_mesh(leaf) for leaf in leaves}
    sent = dict(zip(distinct, jax.device_put(list(distinct.values()), device), strict=True))
    return jax.tree.unflatten(structure, [sent[id(leaf)] for leaf in leaves])


def _off_its_mesh(leaf: Any) -> Any:
    """An array keeps an explicit mesh in its type, wherever it is sent."""
    concrete = isinstance(leaf, jax.Array) and not (is_traced(leaf) or is_key(leaf))
    return np.asarray(leaf) if concrete and not jax.typeof(leaf).sharding.mesh.empty else leaf
