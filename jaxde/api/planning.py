"""From a problem and its method to a `Job`, by tracing the functions without running them."""

from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxde.api.fronts import senses
from jaxde.api.hosts import check_hosts
from jaxde.api.known import told_count, with_known
from jaxde.api.methods import resolve
from jaxde.api.old_results import OldResults
from jaxde.api.options import make_search
from jaxde.arrays import Numeric, PyTree, default_float, default_int, take, under_transformation
from jaxde.compiling import jit, make_room
from jaxde.debugging import Settings
from jaxde.encodings.layout import Layout
from jaxde.evaluation.constraints import UNKNOWN, Shapes
from jaxde.evaluation.derivatives import jacobian
from jaxde.evaluation.evaluator import Evaluated, Evaluator
from jaxde.evaluation.form import Form, OtherForm
from jaxde.evaluation.host import Host
from jaxde.execution.placement import device_mesh
from jaxde.objectives import UNCOUNTED
from jaxde.problem import Problem
from jaxde.search.finishing import descent_share
from jaxde.search.fits.errors import MOST_WITH_ERRORS
from jaxde.search.fits.slopes import differences_share
from jaxde.search.job import Job
from jaxde.search.polishing import measure, polish_share
from jaxde.search.reals import real_vector
from jaxde.storage.identity import form_as_saved
from jaxde.storage.saved import Saved
from jaxde.strategies.base import Method, uses, wants
from jaxde.strategies.sizes import suits_derivatives, suits_differences
from jaxde.strategies.sqp.strategy import SQP
from jaxde.strategies.surrogate.strategy import Surrogate
from jaxde.strategies.switches import switched

# Entries of a Jacobian, above which the default does without one.
_MOST_DERIVATIVES = 200_000


def plan_job(
    problem: Problem,
    algorithm: Method | None,
    max_evaluations: int | None,
    *,
    saved: Saved | None = None,
    form: Form | None = None,
    known: OldResults | None = None,
    **options: Any,
) -> Job:
    """The finished plan, which nothing below amends.

    A host objective shows its `form` only when it is called, and may then need a new plan.
    """
    form = form or form_as_saved(problem, saved)
    if form.objectives == UNCOUNTED and known is not None and known.results.values.ndim > 1:
        form = form._replace(objectives=known.results.values.shape[1])
    while True:
        try:
            job = _planned(problem, algorithm, max_evaluations, saved, form, known, **options)
        except OtherForm as shown:
            form = shown.form
        else:
            called = job.evaluator.on_host and not under_transformation()
            make_room((job.search, job.evaluator.programs) if called else job)
            return job


def _planned(
    problem: Problem,
    algorithm: Method | None,
    max_evaluations: int | None,
    saved: Saved | None,
    form: Form,
    known: OldResults | None,
    *,
    x0: PyTree = None,
    target: Numeric | None = None,
    tolerance: Numeric | None = None,
    observe: Any = None,
    history_size: int | None = 1,
    polish: Any = False,
    sharing_devices: Sequence[Any] | None = None,
    platform: str | None = None,
    under_mesh: bool = False,
    caller: Settings | None = None,
    **switches: Any,
) -> Job:
    if not (polish is None or isinstance(polish, bool) or hasattr(polish, "update")):
        raise TypeError(f"polish must be True, False or an optax optimiser, not {polish!r}")
    switches["polish"] = None if polish is None else bool(polish)
    arguments = problem.space, algorithm, max_evaluations, x0, history_size, saved, problem.noisy
    traits = _traits(problem, form, saved is not None) | {"known": told_count(known)}
    traits["descends"] = switches["polish"] is not False and not problem.noisy
    resolved = resolve(*arguments, traits, **switches)
    layout, several = resolved.task.layout, traits["several"]
    if polish and switches.get("averaging"):
        raise ValueError("polish takes single values for the truth, so it cannot go with averaging")
    evaluator = Evaluator.of(problem, form, resolved.choices.local_search, under_mesh, caller)
    averaging = resolved.choices.averaging
    check_hosts(evaluator, under_transformation(), switches.get("epsilon"), averaging)
    evaluator = evaluator.traced(_one_design.eval_shape(layout))

    dtype, aux, outputs = default_float(), saved and saved.blank_aux(), None
    if not isinstance(evaluator.objective, Host):
        outputs = _tried(_evaluate_one, layout, evaluator)
        if several:
            form = evaluator.form._replace(objectives=outputs.values.shape[1])
            evaluator = evaluator.replace(form=form)
        elif np.can_cast(outputs.values.dtype, default_int()) and not averaging:
            dtype = default_int()
        aux = jax.tree.map(lambda leaf: np.zeros(leaf.shape[1:], leaf.dtype), outputs.aux)

    shapes = None
    if traits["constraint_values"] and evaluator.constrained_on_host:
        shapes = (saved and saved.constraint_shapes()) or UNKNOWN
    elif traits["constraint_values"]:
        alone = evaluator.replace(objective=None, repairs=())
        shapes = Shapes.of((outputs or _tried(_constrain_one, layout, alone)).constraints)
    dense = shapes is not None and shapes.size * layout.continuous.size <= _MOST_DERIVATIVES
    useless = (shapes is not None and not dense) or (shapes is None and dtype.kind == "i")
    if not (useless or evaluator.constrained or suits_differences(resolved.task)):
        useless = not _has_jacobian(layout, evaluator)
    if useless and resolved.choices.automatic and saved is None:
        without = {"constraint_values": False, "descends": False}
        resolved = resolve(*arguments, traits | without, **switches)
    elif resolved.choices.automatic and saved is None and uses(resolved.method, Surrogate):
        smooth = traits["descends"] and layout.continuous.size == layout.size and not several
        if smooth and _has_jacobian(layout, evaluator):
            resolved = resolve(*arguments, traits | {"differentiable": True}, **switches)

    task, method, _, choices, _ = resolved
    examinable = dense and suits_derivatives(task) and not (several or evaluator.noisy)
    fitting = task.residuals and layout.continuous.size <= MOST_WITH_ERRORS
    differentiable = examinable or fitting or wants(method, "derivatives")
    differentiable = differentiable and _has_jacobian(layout, evaluator)
    by_differences = fitting and not (differentiable or evaluator.noisy)
    # Differences at the end tell of the optimality conditions, which the user of SQP will want.
    wanted = choices.polish or (polish is None and uses(method, SQP) and not differentiable)
    wanted &= dtype.kind == "f" and not averaging
    by_sqp, reserved = examinable and not hasattr(polish, "update"), 0
    if wanted and by_sqp and not differentiable:
        reserved = descent_share(layout, task.budget)
    elif wanted and (by_sqp or _has_gradient(layout, evaluator)):
        reserved = polish_share(layout, task.budget)
    if reserved and saved and not saved.header["recipe"]["polish"]:
        reserved *= _has_gradient(layout, evaluator)  # An earlier release had no other polish.

    epsilon = choices.epsilon and evaluator.constrained and not evaluator.feasible_only
    choices = choices._replace(polish=reserved > 0, epsilon=epsilon)
    method = switched(method, polish=choices.polish, epsilon=epsilon)
    task, count = task.replace(differentiable=differentiable), evaluator.form.objectives
    search = make_search(
        resolved._replace(task=task, method=method, choices=choices),
        dtype,
        target=target,
        tolerance=tolerance,
        maximize=senses(problem.maximize, count or 2) if several else problem.maximize,
        observe=None if count == UNCOUNTED else observe,
        reserved=reserved,
        aux=aux,
        repairs=bool(evaluator.repairs) and not evaluator.on_host,
        shapes=shapes,
        equality_tolerance=evaluator.equality_tolerance,
        examines=examinable and (differentiable or (by_sqp and reserved > 0)),
        loss=evaluator.loss,
        spare=differences_share(layout, task.budget) if by_differences else 0,
    )
    search = with_known(search, known, evaluator.form, isinstance(evaluator.objective, Host))
    search = search.replace(has_known=search.has_known or bool(saved and saved.has("known")))
    if sharing_devices is not None:
        evaluator = evaluator.replace(sharding=_sharding(evaluator, sharing_devices))
    return Job(search, evaluator, (polish or True) if reserved and not by_sqp else None, platform)


def _traits(problem: Problem, form: Form, resumed: bool) -> dict[str, Any]:
    """A job that is `resumed` under a trace keeps its strategies, and they are told NaN."""
    own = Evaluator.of(problem, form, False, False, None)
    hidden = not resumed and under_transformation() and own.constrained_on_host
    return {
        "several": problem.objectives is not None,
        "constrained": own.constrained,
        "improves": problem.improve is not None,
        "constraint_values": own.constrained and not hidden,
        "equalities": problem.equalities is not None or "equalities" in form.parts,
        "residuals": form.residuals,
        "feasible_only": own.feasible_only,
        "workers": problem.objective.workers if isinstance(problem.objective, Host) else 1,
        "asynchronous": own.asynchronous,
    }


def _sharding(evaluator: Evaluator, devices: Sequence[Any]) -> Any:
    if evaluator.on_host:
        raise ValueError("shard_population needs JAX functions; give jaxde.host workers instead")
    return jax.NamedSharding(device_mesh(devices), jax.P("devices"))


def _has_gradient(layout: Layout, evaluator: Evaluator) -> bool:
    if evaluator.on_host or evaluator.noisy or not layout.real_sizes:
        return False
    return _tried(_gradient, layout, evaluator) is not None


def _has_jacobian(layout: Layout, evaluator: Evaluator) -> bool:
    """Under `jax.disable_jit` the functions are to see no tracer, so they get differences."""
    if evaluator.on_host or evaluator.noisy or evaluator.eager or not layout.continuous.size:
        return False
    return _jacobian.eval_shape(layout, evaluator) is not None


def _tried(function: Any, layout: Layout, evaluator: Evaluator) -> Any:
    """The shapes of its outputs. Under `jax.disable_jit`, the user's functions see no tracer."""
    return (function.__wrapped__ if evaluator.eager else function.eval_shape)(layout, evaluator)


# These are jitted only so that JAX remembers what tracing them showed.
@jit
def _one_design(layout: Layout) -> PyTree:
    return layout.decode(layout.sample(jnp.zeros((1, layout.size))))


@jit
def _evaluate_one(layout: Layout, evaluator: Evaluator) -> Evaluated:
    keys = jnp.zeros((1, 2), jnp.uint32) if evaluator.noisy else None
    return evaluator(_one_design(layout), 1, keys)


@jit
def _constrain_one(layout: Layout, evaluator: Evaluator) -> Evaluated:
    return Evaluated(None, constraints=evaluator.constraint_values(_one_design(layout), None)[1])


@jit
def _jacobian(layout: Layout, evaluator: Evaluator) -> jax.Array | None:
    genes = layout.sample(jnp.zeros((1, layout.size)))
    return jacobian(layout, evaluator, take(genes, jnp.int32(0)))


@jit
def _gradient(layout: Layout, evaluator: Evaluator) -> jax.Array | None:
    x = layout.stacked(jax.tree.map(lambda leaf: leaf[0], _one_design(layout)))
    try:
        return measure(layout, evaluator, x, real_vector(layout, x), 1).gradient
    except (ValueError, TypeError, NotImplementedError):  # Such as a while_loop, or a callback.
        return None
