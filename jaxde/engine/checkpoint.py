"""Saving a job or an ask/tell state as it goes, and taking it up again."""

import time
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import jax
import numpy as np

from jaxde.engine.identity import foreign, job_identity, probe, require_same, state_identity
from jaxde.engine.job import Job, report
from jaxde.engine.optimizer import Optimizer
from jaxde.engine.result import Result
from jaxde.engine.state import State
from jaxde.engine.storage import (
    FilePath,
    StorageError,
    fill_tree,
    named_arrays,
    read_arrays,
    write_arrays,
)
from jaxde.problem import Problem
from jaxde.pytree import PyTree

# The pause after a save is this many times what the save took.
_PAUSE_FACTOR = 50


class Snapshot(NamedTuple):
    """The results of finished runs, then the states of the wave in flight, as NumPy arrays."""

    finished: Result | None
    states: State | None
    spent: int
    width: int


class Checkpoint:
    def __init__(
        self, path: FilePath, problem: Problem, job: Job, key: jax.Array, runs: range | None
    ):
        self.path, self._job, self._key, self._due = Path(path), job, key, 0.0
        self._identity, self._probe = job_identity(problem, job, key, runs), probe(job)

    @property
    def due(self) -> bool:
        return time.monotonic() >= self._due

    def save(self, snapshot: Callable[[], Snapshot]) -> None:
        """Write the `Snapshot` that calling `snapshot` gives."""
        began = time.monotonic()
        finished, states, spent, width = snapshot()
        arrays = named_arrays(finished, "finished") | named_arrays(states, "state")
        header = {"identity": self._identity, "probe": self._probe, "spent": spent, "width": width}
        write_arrays(self.path, "checkpoint", header, arrays)
        self._due = time.monotonic() + _PAUSE_FACTOR * (time.monotonic() - began)

    def load(self) -> Snapshot | None:
        if not self.path.exists():
            return None
        header, arrays = read_arrays(self.path, "checkpoint")
        require_same(self.path, header, self._identity)
        # Loosely, since another version of JAX may round otherwise.
        then, now = header["probe"], self._probe
        if len(then) != len(now) or not np.allclose(then, now, 1e-4, 0, equal_nan=True):
            raise StorageError(foreign(self.path, "objective or constraints"))
        search = self._job.search
        state = search.init.eval_shape(search, self._key)
        like = {"finished": jax.eval_shape(report, search, state), "state": state}
        finished, states = (
            _filled(self.path, tree, arrays, name) if f"{name}.status" in arrays else None
            for name, tree in like.items()
        )
        return Snapshot(finished, states, header["spent"], header["width"])


def save_state(path: FilePath, optimizer: Optimizer, state: State) -> None:
    """Save an ask/tell state, to go on later or in another process."""
    header = {"identity": state_identity(optimizer._search)}
    write_arrays(path, "state", header, named_arrays(state, "state"))


def load_state(path: FilePath, optimizer: Optimizer) -> State:
    """The state that `save_state` wrote for an optimiser made with the same arguments."""
    header, arrays = read_arrays(path, "state")
    require_same(path, header, state_identity(optimizer._search))
    like = jax.eval_shape(optimizer.init, jax.random.key(0))
    return jax.device_put(_filled(path, like, arrays, "state"))


def _filled(path: FilePath, like: PyTree, arrays: dict[str, np.ndarray], prefix: str) -> PyTree:
    try:
        return fill_tree(like, arrays, prefix)
    except KeyError as error:
        raise StorageError(foreign(path, f"array {error}")) from None
