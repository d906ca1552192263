"""From a problem and its method to a `Job`, by tracing the functions without running them."""

from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxde.api.fronts import senses
from jaxde.api.hosts import check_hosts
from jaxde.api.methods import resolve
from jaxde.api.options import make_search
from jaxde.arrays import Numeric, PyTree, default_float, default_int, under_transformation
from jaxde.debugging import Settings
from jaxde.encodings.layout import Layout
from jaxde.evaluation.evaluator import Evaluated, Evaluator
from jaxde.evaluation.host import Host
from jaxde.execution.placement import device_mesh
from jaxde.objectives import UNCOUNTED
from jaxde.problem import Problem
from jaxde.search.job import Job
from jaxde.search.polishing import measure, polish_share
from jaxde.search.reals import real_parts, real_vector
from jaxde.storage.saved import Saved
from jaxde.strategies.base import Method
from jaxde.strategies.switches import switched


def plan_job(
    problem: Problem,
    algorithm: Method | None,
    max_evaluations: int | None,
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
    saved: Saved | None = None,
    **switches: Any,
) -> Job:
    """The finished plan, which nothing below amends.

    If a host objective's values are still `UNCOUNTED`, it only serves to count them.
    """
    if not (polish is None or isinstance(polish, bool) or hasattr(polish, "update")):
        raise TypeError(f"polish must be True, False or an optax optimiser, not {polish!r}")
    switches["polish"] = None if polish is None else bool(polish)
    resolved = resolve(
        problem.space,
        algorithm,
        max_evaluations,
        x0,
        history_size,
        saved,
        problem.noisy,
        several := problem.objectives is not None,
        problem.constraints is not None or problem.equalities is not None,
        problem.improve is not None,
        **switches,
    )
    layout, choices = resolved.task.layout, resolved.choices
    if polish and switches.get("averaging"):
        raise ValueError("polish takes single values for the truth, so it cannot go with averaging")
    evaluator = Evaluator.of(problem, choices.local_search, under_mesh, caller)
    check_hosts(evaluator, under_transformation(), switches.get("epsilon"), choices.averaging)

    dtype, aux = default_float(), saved and saved.blank_aux()
    if not isinstance(evaluator.objective, Host):
        shapes = _tried(_evaluate_one, layout, evaluator)
        if several:
            form = evaluator.form._replace(objectives=shapes.values.shape[1])
            evaluator = evaluator.replace(form=form)
        elif np.can_cast(shapes.values.dtype, default_int()) and not choices.averaging:
            dtype = default_int()
        aux = jax.tree.map(lambda leaf: np.zeros(leaf.shape[1:], leaf.dtype), shapes.aux)

    wanted = choices.polish and not choices.averaging
    reserved = polish_share(layout, resolved.task.budget) if wanted else 0
    if reserved and not (dtype.kind == "f" and _has_gradient(layout, evaluator)):
        reserved = 0
    epsilon = choices.epsilon and evaluator.constrained and not evaluator.feasible_only
    choices = choices._replace(polish=reserved > 0, epsilon=epsilon)
    method = switched(resolved.method, polish=choices.polish, epsilon=epsilon)
    count = evaluator.form.objectives
    search = make_search(
        resolved._replace(method=method, choices=choices),
        dtype,
        target=target,
        tolerance=tolerance,
        maximize=senses(problem.maximize, count or 2) if several else problem.maximize,
        observe=None if count == UNCOUNTED else observe,
        reserved=reserved,
        aux=aux,
        constrained=evaluator.constrained,
        equalities=problem.equalities is not None,
        repairs=bool(evaluator.repairs) and not evaluator.on_host,
        feasible_only=evaluator.feasible_only,
    )
    if sharing_devices is not None:
        evaluator = evaluator.replace(sharding=_sharding(evaluator, sharing_devices))
    return Job(search, evaluator, (polish or True) if reserved else None, platform)


def _sharding(evaluator: Evaluator, devices: Sequence[Any]) -> Any:
    if evaluator.on_host:
        raise ValueError("shard_population needs JAX functions; give jaxde.host workers instead")
    return jax.NamedSharding(device_mesh(devices), jax.P("devices"))


def _has_gradient(layout: Layout, evaluator: Evaluator) -> bool:
    if evaluator.on_host or evaluator.noisy or not real_parts(layout):
        return False
    return _tried(_gradient, layout, evaluator) is not None


def _tried(function: Any, layout: Layout, evaluator: Evaluator) -> Any:
    """The shapes of its outputs. Under `jax.disable_jit`, the user's functions see no tracer."""
    return (function.__wrapped__ if evaluator.eager else function.eval_shape)(layout, evaluator)


def _one_design(layout: Layout) -> PyTree:
    return layout.decode(layout.sample(jnp.zeros((1, layout.size))))


# These are jitted only so that JAX remembers what tracing them showed.
@jax.jit
def _evaluate_one(layout: Layout, evaluator: Evaluator) -> Evaluated:
    keys = jnp.zeros((1, 2), jnp.uint32) if evaluator.noisy else None
    return evaluator(_one_design(layout), 1, keys)


@jax.jit
def _gradient(layout: Layout, evaluator: Evaluator) -> jax.Array | None:
    x = jax.tree.map(lambda leaf: leaf[0], _one_design(layout))
    try:
        return measure(layout, evaluator, x, real_vector(layout, x), 1).gradient
    except (ValueError, TypeError, NotImplementedError):  # Such as a while_loop, or a callback.
        return None
