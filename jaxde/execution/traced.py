"""Running a job inside a JAX transformation, as one pure function."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxde.search.gradients import differentiable
from jaxde.search.job import Job, population
from jaxde.search.result import Result
from jaxde.search.state import State


def run_traced(
    job: Job,
    key: jax.Array,
    runs: int | None,
    states: State | None,
    keep_state: bool,
    chunk_size: int | None,
) -> Result:
    """New runs, unless `states` are given."""
    entries, job = job.search.entries, jax.tree.map(jnp.asarray, job)
    fixed, states = lax.stop_gradient((job, states))

    def run(start: jax.Array | State) -> Result:
        state = start if isinstance(start, State) else fixed.search.init(start)
        result, state = fixed.run(state, keep_state)
        result = result._trimmed(entries)
        if not keep_state:
            return differentiable(job, result)
        result = result.replace(population=population(fixed.search, state))
        return differentiable(job, result).replace(state=state)

    if runs is None:
        return run(key if states is None else states)
    starts = states or jax.vmap(jax.random.fold_in, (None, 0))(key, np.arange(runs, dtype=np.int32))
    return lax.map(run, starts, batch_size=chunk_size) if chunk_size else jax.vmap(run)(starts)
