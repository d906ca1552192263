"""Telling whether a saved file belongs to a job."""

import dataclasses
import hashlib
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxde.encodings.layout import Layout
from jaxde.engine.job import Job
from jaxde.engine.keys import without_key_type
from jaxde.engine.search import Search
from jaxde.engine.settings import algorithm_settings, function_name, plain
from jaxde.engine.storage import FilePath, StorageError, named_arrays
from jaxde.problem import Problem
from jaxde.pytree import PyTree, default_float
from jaxde.space import Variable, named_variables


def job_identity(problem: Problem, job: Job, key: jax.Array, runs: range | None) -> dict[str, Any]:
    functions = (problem.objective, problem.constraints, problem.equalities, problem.repair)
    return _search_identity(job.search) | {
        "problem": [function_name(function) for function in functions],
        "space": [
            [name, type(v).__name__, _digest(v), plain(_statics(v))]
            for name, v in named_variables(problem.space)[0]
        ],
        "args": _digest((problem.args, job.evaluator.equality_tolerance)),
        "seed": _digest(key),
        "number of runs": runs and [runs.start, runs.stop],
    }


def probe(job: Job) -> list[float]:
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


def state_identity(search: Search) -> dict[str, Any]:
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


def require_same(path: FilePath, header: dict[str, Any], identity: dict[str, Any]) -> None:
    for name, value in identity.items():
        if header.get("identity", {}).get(name) != value:
            raise StorageError(foreign(path, name))


def foreign(path: FilePath, what: str) -> str:
    return (
        f"{path} belongs to another job: it differs in its {what}; use another file, or delete it"
    )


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
