"""How a job was set up, in data that JSON can hold."""

import dataclasses
import functools
import importlib.metadata
import platform
import re
from typing import Any

import jax
import numpy as np

import jaxde
from jaxde.algorithms.base import Algorithm
from jaxde.arrays import default_float
from jaxde.evaluation.host import unwrapped
from jaxde.keys import without_key_type
from jaxde.problem import Problem
from jaxde.search.job import Job
from jaxde.space import Categorical, Items, Ordinal, Real, dotted, is_variable

TRACED = "traced"
REFINEMENTS = ("restarts", "epsilon", "local_search", "polish", "averaging")


def job_settings(problem: Problem, job: Job, key: Any, runs: int | None) -> dict[str, Any]:
    search, target, objectives = job.search, job.search.stopping.target, problem.objectives
    variables = jax.tree.leaves_with_path(problem.space, is_variable)
    listed = {
        dotted(path): variable.values.tolist()
        for path, variable in variables
        if isinstance(variable, Ordinal) and variable.values.dtype == np.float64 != default_float()
    }
    steps = {
        dotted(path): plain([variable.low, variable.step])
        for path, variable in variables
        if isinstance(variable, Real) and variable.step is not None
    }
    names = {
        dotted(path): {"kind": variable.kind, "names": list(variable.names)}
        for path, variable in variables
        if isinstance(variable, Items) and variable.names is not None
    }
    return {
        "problem": problem.name or function_name(problem.objective),
        "optimum": plain(problem.optimum),
        **({"objectives": list(objectives)} if isinstance(objectives, tuple) else {}),
        **({} if problem.reference is None else {"reference": list(problem.reference)}),
        "labels": {
            dotted(path): plain(variable.labels)
            for path, variable in variables
            if isinstance(variable, Categorical)
        },
        **({"listed": listed} if listed else {}),
        **({"names": names} if names else {}),
        "algorithm": algorithm_settings(search.algorithm),
        **({"algorithm_name": "auto"} if search.choices.automatic else {}),
        "max_evaluations": int(search.max_evaluations),
        "target": plain(-target if target is not None and search.maximize else target),
        "tolerance": plain(search.stopping.tolerance),
        "x0": plain(jax.tree.leaves(search.x0)) or None,
        **{name: getattr(search.choices, name) for name in REFINEMENTS},
        **({"noisy": True} if problem.noisy else {}),
        **({"feasible_only": True} if job.evaluator.feasible_only else {}),
        **({} if getattr(problem.space, "closed", True) else {"open": True}),
        **({"steps": steps} if steps else {}),
        "runs": runs,
        "key": plain(without_key_type(key)),
        "precision": default_float().name,
        "platform": job.platform,
        "versions": dict(versions()),
    }


def algorithm_settings(algorithm: Algorithm) -> dict[str, Any]:
    fields = dataclasses.fields(algorithm)  # type: ignore[arg-type]
    values = {field.name: plain(getattr(algorithm, field.name)) for field in fields}
    return {"name": type(algorithm).__name__} | values


def function_name(function: Any) -> str | None:
    function = unwrapped(function)
    return None if function is None else getattr(function, "__name__", type(function).__name__)


@functools.cache
def versions() -> dict[str, str]:
    names = ("jax", "jaxlib", "numpy", "optax")
    packages = {name: importlib.metadata.version(name) for name in names}
    return {"jaxde": jaxde.__version__, "python": platform.python_version(), **packages}


def lasting_name(option: Any) -> str:
    """Words for an object that are the same in the next process."""
    return re.sub(r" at 0x[0-9a-fA-F]+", "", str(jax.tree.map(plain, option)))


def plain(value: Any) -> Any:
    """Lists, numbers and strings. A float32 keeps its short decimal form."""
    if isinstance(value, jax.core.Tracer):
        return TRACED
    if isinstance(value, jax.Array | np.ndarray | np.generic):
        array = np.asarray(value)
        return (array.astype(str).astype(float) if array.dtype == np.float32 else array).tolist()
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if value is None or isinstance(value, int | float | str):
        return value
    return function_name(value) if callable(value) else str(value)
