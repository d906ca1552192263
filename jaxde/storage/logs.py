"""The log of a job's host functions, in a checkpoint."""

import jax
import numpy as np

from jaxde.encodings.stacks import spread
from jaxde.evaluation.log import Evaluations, Log
from jaxde.search.search import Search
from jaxde.storage.files import Arrays, named_arrays
from jaxde.storage.saved import Saved, state_shapes


def log_arrays(log: Log) -> Arrays:
    failures = np.array([*log.failures.items()], int).reshape(-1, 2)
    first = np.array([log.first_failure or ""])
    return named_arrays(log.table(), "log") | {"failures": failures, "first failure": first}


def restore_log(log: Log, saved: Saved, search: Search) -> None:
    evaluated = None
    if saved.has("log."):
        x = jax.eval_shape(spread, state_shapes(search).record.x)
        like = Evaluations(x, *[np.zeros(0)] * 6, search.aux)  # type: ignore
        evaluated = saved.tree(like, "log").replace(constraints=saved.arrays.get("log.constraints"))
    if saved.has("failures"):
        log.first_failure = str(saved.arrays["first failure"][0]) or None
        log.restore(evaluated, saved.arrays["failures"].tolist())
