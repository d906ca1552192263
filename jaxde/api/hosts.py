"""What the options of host functions mean for a job and its result."""

import contextlib

import jax
import numpy as np

from jaxde.evaluation.evaluator import Evaluator
from jaxde.evaluation.journal import Journal
from jaxde.evaluation.log import Log
from jaxde.problem import Problem
from jaxde.search.base_result import BaseResult
from jaxde.space import Categorical, is_variable


def check_hosts(evaluator: Evaluator, traced: bool, epsilon: bool | None, averaging: bool) -> None:
    hosts = evaluator.hosts
    if traced and any(host.record for host in hosts):
        raise ValueError("a host function's cache and record cannot be kept inside jit or vmap")
    if (evaluator.noisy or averaging) and any(host.cache for host in hosts):
        raise ValueError("a noisy objective cannot have a cache; record=True keeps its values")
    if any(host.feasible_only and host is not evaluator.objective for host in hosts):
        raise ValueError("feasible_only is for the objective, not for constraints or a repair")
    if epsilon and evaluator.feasible_only:
        raise ValueError("epsilon=True needs the values of designs that feasible_only skips")
    if evaluator.feasible_only and evaluator.form.constraint_roles:
        raise ValueError(
            "feasible_only must know the constraints before it calls the objective, so they "
            "cannot be in its Outcome"
        )
    if any(host.asynchronous for host in hosts):
        _check_asynchronous(evaluator, traced, averaging)


def _check_asynchronous(evaluator: Evaluator, traced: bool, averaging: bool) -> None:
    if traced:
        raise ValueError("a host function cannot be asynchronous inside jit or vmap")
    if any(host.workers > 1 for host in evaluator.hosts if host is not evaluator.objective):
        raise ValueError(
            "only the objective can have workers in an asynchronous run; let it return slow "
            "constraints too, as jaxde.Outcome(value, constraints=...)"
        )
    if averaging:
        raise ValueError(
            "averaging repeats a design and waits for its draws, so it cannot be asynchronous; "
            "pass averaging=False, or do without asynchronous"
        )
    if evaluator.form.residuals:
        raise ValueError(
            "a fit waits for all the differences of a step, so it cannot be asynchronous"
        )


def make_log(
    evaluator: Evaluator, resumed: BaseResult | None, runs: range | None, journal: Journal
) -> Log | None:
    """None if the job is one compiled loop."""
    if not ((hosts := evaluator.hosts) or evaluator.eager):
        return None
    log = Log(any(host.record for host in hosts), any(host.cache for host in hosts), journal)
    if resumed is not None:
        counts = np.ravel(() if resumed.failures is None else resumed.failures).tolist()
        failures = [(run, n) for run, n in enumerate(counts) if n and run in (runs or [0])]
        log.first_failure = (resumed.settings or {}).get("first_failure")
        log.restore(resumed.evaluated, failures)
    return log


def with_failures(
    result: BaseResult, evaluator: Evaluator, log: Log, runs: range | None
) -> BaseResult:
    """`result` has a row for each of this process's runs."""
    if not any(host.on_error == "skip" for host in evaluator.hosts):
        return result
    return result.replace(failures=np.array([log.failures[run] for run in runs or [0]], np.int32))


def with_result(error: BaseException, problem: Problem, result: BaseResult) -> BaseException:
    """The error, which brings the work so far to whoever catches it."""
    indexed = any(isinstance(v, Categorical) for v in jax.tree.leaves(problem.space, is_variable))
    if indexed and isinstance(error, LookupError | TypeError | ValueError | AttributeError):
        error.add_note("jaxde: a Categorical is its index. To get the label, use jaxde.Choice.")
    if isinstance(getattr(error, "result", result), BaseResult):
        with contextlib.suppress(AttributeError):
            error.result = result  # type: ignore[attr-defined]
            own = problem.objective, problem.constraints, problem.equalities, problem.repair
            raises = any(getattr(function, "on_error", None) == "raise" for function in own)
            advice = ' To go on past such designs, use jaxde.host(..., on_error="skip").' * raises
            error.add_note(
                f"jaxde: this exception's `result` has the best of {np.sum(result.evaluations):,} "
                f"evaluations.{advice}"
            )
    return error
