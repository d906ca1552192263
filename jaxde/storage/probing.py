"""Telling whether a job's functions still give the values that were saved."""

from typing import Any, NamedTuple

import jax
import numpy as np

from jaxde.arrays import PyTree, is_traced, under_transformation
from jaxde.checks import warn
from jaxde.evaluation.evaluator import Evaluator
from jaxde.evaluation.journal import Entry, with_designs
from jaxde.problem import Problem
from jaxde.search.base_result import BaseResult
from jaxde.search.job import Job
from jaxde.storage.identity import fixed_designs
from jaxde.storage.inputs import ARRAY, SETTING


class Sample(NamedTuple):
    """A design in a row, what was saved of it, and the size of other values that were met."""

    evaluator: Evaluator
    x: PyTree
    value: np.ndarray
    violation: Any
    scale: Any


def probe(problem: Problem, job: Job) -> list[float]:
    """A function's name says little, so two fixed designs are evaluated too, if that is cheap.

    `improve` is left out: a better one solves the same problem.
    """
    if job.evaluator.on_host:
        return []
    repairs = job.evaluator.repairs[: problem.repair is not None]
    evaluator = job.evaluator.replace(repairs=repairs, sharding=None)
    keys = np.zeros((2, 2), np.uint32) if evaluator.noisy else None
    outputs = evaluator(fixed_designs(job.search.layout), 2, keys)[:2]
    return np.concatenate(jax.tree.leaves(outputs), axis=None).astype(float).tolist()


def best_of(job: Job, result: BaseResult | None) -> Sample | None:
    if result is None or is_traced(job, result) or under_transformation():
        return None
    own: Any = jax.device_get(result.replace(state=None, population=None))
    best = own.merged() if job.search.value_shape else own.best()
    x, fun = jax.tree.map(lambda leaf: leaf[:1], best._rows()[:2])
    if not (best.evaluations and np.isfinite(fun).all()):
        return None
    met = np.concatenate([best.history, np.reshape(best.fun, (-1, *job.search.value_shape))])
    scale = np.where(np.isfinite(met), abs(met), 0).max(0)
    return Sample(job.evaluator, x, fun, best.violation, scale)


def first_of(job: Job, entries: list[Entry]) -> Sample | None:
    """From a journal, for a job that was killed before it had a best design."""
    evaluator = job.evaluator.replace(constraints=None, equalities=None)
    for _, role, design, answer in entries:
        if role != "objective" or isinstance(answer, str) or evaluator.noisy:
            continue
        loss = evaluator.loss
        value = answer.values if loss is None else loss.values(answer.trees["residuals"])
        if np.isfinite(value).all():
            like = jax.tree.map(lambda leaf: leaf[:1], fixed_designs(job.search.layout))
            x = with_designs(like, np.ones(1, bool), [design])
            form = evaluator.form.widened(answer.form(evaluator.form))
            return Sample(evaluator.replace(form=form), x, np.asarray(value), None, 0)
    return None


def other_data(job: Job, changed: dict[str, str], sample: Sample | None, ended: bool) -> str | None:
    """In what the problem differs, given the kinds of the inputs that have `changed`, by name.

    A host function is called once at most, and only if something has changed.
    """
    evaluator, names = job.evaluator, ", ".join([*changed][:3])
    for name, kind in changed.items():
        if kind == ARRAY and evaluator.on_host and (evaluator.noisy or name.startswith("args")):
            return f"data ({name})"
    if evaluator.noisy or sample is None or (evaluator.on_host and not changed):
        return None
    if evaluator.on_host and not ended and {*changed.values()} == {SETTING}:
        warn(
            f"the job goes on with the values that it has saved, though {names} has changed since; "
            "if that changes what the functions return, begin afresh"
        )
        return None
    if _holds(sample, strictly=bool(changed)):
        return None
    return "objective or args" + f" ({names})" * bool(names)


def _holds(sample: Sample, strictly: bool) -> bool:
    """Loosely if nothing is known to have changed, since another JAX may round otherwise."""
    evaluator, x, value, violation, scale = sample
    now = evaluator.replace(repairs=(), sharding=None)(x, 1, None)
    rounding = float(np.finfo(evaluator.equality_tolerance.dtype).eps)
    share = max(1e-7, 200 * rounding) if strictly else 1e-3
    # Near an optimum of 0, only other values tell rounding from a difference.
    same = abs(np.asarray(now.values, float) - value) <= share * (abs(value) + 1e-3 * scale)
    if violation is None or now.violation is None:
        return bool(same.all())
    # A design on the edge of a constraint may now miss it by rounding.
    sizes = [np.abs(own).max(initial=1) for own in jax.tree.leaves(now.constraints)]
    slack = share * (violation + max(sizes, default=1))
    return bool(same.all() and not (abs(np.asarray(now.violation) - violation) > slack).any())
