"""Saving a job as it goes, and knowing it again."""

import dataclasses
import hashlib
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxde.encodings.layout import Layout
from jaxde.engine.job import Job, report
from jaxde.engine.keys import without_key_type
from jaxde.engine.optimizer import Optimizer
from jaxde.engine.result import Result
from jaxde.engine.search import Search
from jaxde.engine.settings import algorithm_settings, function_name, plain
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
from jaxde.pytree import PyTree, default_float
from jaxde.space import Variable, named_variables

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
        evaluator, self._probe = job.evaluator, _probe(job)
        functions = (problem.objective, problem.constraints, problem.equalities, problem.repair)
        self._identity = _search_identity(job.search) | {
            "problem": [function_name(function) for function in functions],
            "space": [
                [name, type(v).__name__, _digest(v), plain(_statics(v))]
                for name, v in named_variables(problem.space)[0]
            ],
            "args": _digest((problem.args, evaluator.equality_tolerance)),
            "seed": _digest(key),
            "number of runs": runs and [runs.start, runs.stop],
        }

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
        _require_same(self.path, header, self._identity)
        # Loosely, since another version of JAX may round otherwise.
        then, now = header["probe"], self._probe
        if len(then) != len(now) or not np.allclose(then, now, 1e-4, 0, equal_nan=True):
            raise StorageError(_foreign(self.path, "objective or constraints"))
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
    header = {"identity": _state_identity(optimizer._search)}
    write_arrays(path, "state", header, named_arrays(state, "state"))


def load_state(path: FilePath, optimizer: Optimizer) -> State:
    """The state that `save_state` wrote for an optimiser made with the same arguments."""
    header, arrays = read_arrays(path, "state")
    _require_same(path, header, _state_identity(optimizer._search))
    like = jax.eval_shape(optimizer.init, jax.random.key(0))
    return jax.device_put(_filled(path, like, arrays, "state"))


def _probe(job: Job) -> list[float]:
    """A function's name says little, so two fixed designs are evaluated too, if that is safe."""
    if job.evaluator.on_host or job.evaluator.noisy:
        return []
    outputs = job.evaluator.replace(sharding=None)(_landmarks(job.search.layout), 2, None)[1:]
    return np.concatenate(jax.tree.leaves(outputs)).astype(float).tolist()


@jax.jit
def _landmarks(layout: Layout) -> PyTree:
    """Two designs that depend on the space alone."""
    golden = (np.arange(1, 2 * layout.size + 1) * 0.6180339887) % 1
    return layout.decode(layout.sample(jnp.asarray(golden.reshape(2, -1), default_float())))


def _state_identity(search: Search) -> dict[str, Any]:
    """A search no longer has its space, so that is known by the designs that it spans."""
    layout = search.layout
    designs = named_arrays(_landmarks(layout), "x")
    spans = {
        name: [f"{value:.4g}" for value in rows.astype(float).reshape(2, -1).mean(1)]
        for name, rows in designs.items()
    }
    return _search_identity(search) | {"space": [layout.size, spans]}


def _search_identity(search: Search) -> dict[str, Any]:
    names = ("max_evaluations", "maximize", "restarts", "epsilon", "local_search", "history_size")
    return {name: getattr(search, name) for name in names} | {
        "precision": search.dtype.name,
        "algorithm": algorithm_settings(search.algorithm),
        "polish": search.reserved,
        **{name: _digest(getattr(search, name)) for name in ("x0", "target", "tolerance")},
    }


def _require_same(path: FilePath, header: dict[str, Any], identity: dict[str, Any]) -> None:
    for name, value in identity.items():
        if header.get("identity", {}).get(name) != value:
            raise StorageError(_foreign(path, name))


def _foreign(path: FilePath, what: str) -> str:
    return (
        f"{path} belongs to another job: it differs in its {what}; use another file, or delete it"
    )


def _filled(path: FilePath, like: PyTree, arrays: dict[str, np.ndarray], prefix: str) -> PyTree:
    try:
        return fill_tree(like, arrays, prefix)
    except KeyError as error:
        raise StorageError(_foreign(path, f"array {error}")) from None


def _statics(variable: Variable) -> list[Any]:
    labels = len(getattr(variable, "labels", ()))
    return [labels, *(getattr(variable, name, None) for name in ("shape", "log", "directed"))]


def _digest(tree: PyTree) -> str:
    """A hash of the numbers and strings in a tree. Mutable objects have no lasting identity."""
    digest = hashlib.sha256()
    for leaf in jax.tree.leaves(tree):
        if dataclasses.is_dataclass(leaf) and leaf.__dataclass_params__.frozen:  # type: ignore
            leaf = _digest([getattr(leaf, field.name) for field in dataclasses.fields(leaf)])
        leaf = without_key_type(leaf)
        if isinstance(leaf, jax.Array | np.ndarray | np.generic | int | float | str):
            array = np.ascontiguousarray(leaf)
            if not array.dtype.hasobject:
                digest.update(repr(array.shape).encode())
                digest.update(array.reshape(-1).view(np.uint8).data)
    return digest.hexdigest()[:32]
