"""From a problem and options to a `Job`, by tracing the functions without running them."""

from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxde.algorithms.base import Algorithm
from jaxde.encodings.layout import Layout
from jaxde.engine.evaluator import Evaluator
from jaxde.engine.host import Host
from jaxde.engine.job import Job
from jaxde.engine.options import make_search, signed_target
from jaxde.engine.polishing import measure, polish_share
from jaxde.engine.reals import real_parts, real_vector
from jaxde.problem import Problem
from jaxde.pytree import Numeric, PyTree, default_int
from jaxde.refine.polish import default_optimizer


def plan_job(
    problem: Problem,
    algorithm: Algorithm | None,
    polish: Any,
    sharing_devices: Sequence[Any] | None,
    target: Numeric | None,
    **options: Any,
) -> Job:
    search = make_search(problem.space, algorithm, maximize=problem.maximize, **options)
    evaluator = Evaluator.of(problem, search.local_search)
    layout, dtype = search.layout, search.dtype
    if not isinstance(evaluator.objective, Host):
        values = _trial_values.eval_shape(layout, evaluator)
        dtype = default_int() if np.can_cast(values.dtype, default_int()) else dtype

    if not (polish is None or isinstance(polish, bool) or hasattr(polish, "update")):
        raise TypeError(f"polish must be True, False or an optax optimiser, not {polish!r}")
    if polish is None:
        polish = search.algorithm.thorough and not evaluator.constrained
    reserved = polish_share(layout, search.max_evaluations)
    polishable = (
        dtype.kind == "f" and real_parts(layout) and not (evaluator.on_host or problem.noisy)
    )
    if polish and reserved and polishable and _gradient.eval_shape(layout, evaluator) is not None:
        polisher = default_optimizer() if polish is True else polish
    else:
        polisher, reserved = None, 0

    if sharing_devices is not None:
        if evaluator.on_host:
            raise ValueError(
                "shard_population needs JAX functions; give jaxde.host workers instead"
            )
        mesh = jax.sharding.Mesh(np.array(sharing_devices), ("members",))
        evaluator = evaluator.replace(sharding=jax.NamedSharding(mesh, jax.P("members")))
    search = search.replace(
        target=None if target is None else signed_target(target, problem.maximize, dtype),
        dtype=dtype,
        reserved=reserved,
        constrained=evaluator.constrained,
        equalities=problem.equalities is not None,
        epsilon=search.epsilon and evaluator.constrained,
    )
    return Job(search, evaluator, polisher)


def _one_design(layout: Layout) -> PyTree:
    return layout.decode(layout.sample(jnp.zeros((1, layout.size))))


# These are compiled only so that JAX remembers what tracing them showed.
@jax.jit
def _trial_values(layout: Layout, evaluator: Evaluator) -> jax.Array:
    keys = jnp.zeros((1, 2), jnp.uint32) if evaluator.noisy else None
    return evaluator(_one_design(layout), jnp.int32(1), keys)[1]


@jax.jit
def _gradient(layout: Layout, evaluator: Evaluator) -> jax.Array | None:
    x = jax.tree.map(lambda leaf: leaf[0], _one_design(layout))
    try:
        return measure(layout, evaluator, x, real_vector(layout, x), 1).gradient
    except (ValueError, TypeError, NotImplementedError):  # Such as a while_loop, or a callback.
        return None
