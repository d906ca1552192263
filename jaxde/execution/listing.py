"""Between what a generation's host functions said and the rows of a log."""

import jax
import numpy as np

from jaxde.arrays import PyTree
from jaxde.evaluation.evaluator import Evaluated, Evaluator, in_rows
from jaxde.evaluation.log import Evaluations, joined


def listed(
    evaluator: Evaluator,
    run: int,
    x: PyTree,
    evaluated: Evaluated,
    done: np.ndarray,
    failures: dict[int, str],
    known: dict[int, Evaluations],
) -> Evaluations:
    """Every row of the generation, with NaN in those that have no value."""
    values, violation, _, aux, constraints, *_ = jax.device_get(evaluated)
    rows = np.arange(len(done))
    violation = np.zeros(len(rows), values.dtype) if violation is None else violation
    spared = evaluator.feasible_only & (violation > 0)
    fun = in_rows(~done | spared, np.nan, values)
    errors = np.array([failures[row] for row in sorted(failures)], str)
    failed, nowhere = np.isin(rows, list(failures)), np.zeros(len(rows), bool)
    new = Evaluations(jax.device_get(x), rows, fun, violation, failed, errors, nowhere, aux)
    if constraints is not None:
        new = new.replace(constraints=in_rows(~done, np.nan, constraints))
    if known:
        rows[list(known)] = len(rows) + np.arange(len(known))
        new = joined([new, *known.values()]).rows(rows)
    return new.replace(run=np.full(len(rows), run), waiting=nowhere)


def as_told(evaluator: Evaluator, rows: Evaluations) -> Evaluated:
    """What the search is to hear of them."""
    spared = evaluator.feasible_only & (rows.violation > 0) & ~rows.failed
    violation = rows.violation if evaluator.constrained else None
    return Evaluated(in_rows(spared, 0, rows.fun), violation, None, rows.aux, rows.constraints)
