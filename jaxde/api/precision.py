"""Which precision a call gets, and whether single precision was enough for it."""

from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from jaxde.checks import MORE_PRECISION, warn
from jaxde.encodings.layout import EncodingOptions, make_layout
from jaxde.evaluation.evaluator import Evaluator
from jaxde.evaluation.form import Form
from jaxde.evaluation.host import Host
from jaxde.problem import Problem
from jaxde.search.base_result import BaseResult
from jaxde.search.job import Job
from jaxde.search.result import Result
from jaxde.search.status import Status
from jaxde.storage.saved import Saved

_SAMPLES = 32
# An objective whose values span fewer floats than this has lost most of its shape.
_FEW_FLOATS = 1000


def default_precision(
    problem: Problem, resumed: BaseResult | None, saved: Saved | None, plan: Callable[[], Job]
) -> str | None:
    """A plain Python objective gets double, unless its job began in single or can only run so."""
    if problem.precision is not None:
        return problem.precision
    if resumed is not None:
        return "double" if resumed.history.dtype == "float64" else "single"
    if not isinstance(problem.objective, Host):
        return None
    if saved is not None:
        return "single" if saved.header["identity"].get("precision") == "float32" else "double"
    try:
        with jax.enable_x64(True):
            job = plan()
            if job.search.has_users_code or job.evaluator.has_jax_functions:
                form = Form(False, next(iter(job.search.value_shape), None))
                job = job.replace(evaluator=job.evaluator.replace(form=form, loss=None))
                jax.eval_shape(lambda: job.step(job.search.init(jax.random.key(0))))
    except Exception:  # As from a loop written for float32. A true fault will recur.
        return None
    return "double"


def with_rounding_exposed(problem: Problem, job: Job, result: BaseResult) -> BaseResult:
    """Warn if float32 has flattened a traced objective, which is then not called converged.

    It is suspected if no run gained much on its first generation, and shown in double precision.
    """
    evaluator = job.evaluator
    if not isinstance(result, Result):
        return result
    if result.fun.dtype != np.float32 or evaluator.on_host or evaluator.eager or evaluator.noisy:
        return result
    with np.errstate(invalid="ignore"):
        gains = np.abs(result.history[..., 0] - result.fun)
        suspect = gains <= _FEW_FLOATS * np.spacing(np.abs(result.fun))
    if not (
        suspect.all() and result.history.shape[-1] > 1 and _is_flattened(problem, evaluator.form)
    ):
        return result
    warn(
        "float32 rounds away the differences between this objective's values, so the result may "
        f"be far from the best; remove its offset or rescale it, or {MORE_PRECISION}"
    )
    converged = result.status == Status.CONVERGED
    return result.replace(
        status=np.where(converged, np.int32(Status.PRECISION_LIMIT), result.status)
    )


def _is_flattened(problem: Problem, form: Form) -> bool:
    try:
        with jax.enable_x64(True):
            layout = make_layout(problem.space, EncodingOptions())
            unit = np.random.default_rng(0).random((_SAMPLES, layout.size))
            evaluator = Evaluator.of(problem, form, False, False, None)
            values = np.asarray(_values(layout, evaluator, unit))
    except Exception:  # The objective need not work in double precision.
        return False
    values, single = values[np.isfinite(values)], np.finfo(np.float32)
    rounding = max(float(single.eps) * np.abs(values).max(initial=0), float(single.tiny))
    if not (values.size and 0 < np.ptp(values) < _FEW_FLOATS * rounding):
        return False
    return not (np.abs(values) >= single.tiny).any() or (values.astype(np.float32) != values).any()


@jax.jit
def _values(layout: Any, evaluator: Evaluator, unit: jax.Array) -> jax.Array:
    return evaluator(layout.decode(layout.sample(unit)), _SAMPLES, None).values
