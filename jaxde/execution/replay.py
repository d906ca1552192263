"""One run whose designs go out singly and whose results come from the user, as in a campaign."""

from typing import Any, NamedTuple

import jax
import numpy as np

from jaxde.arrays import PyTree, row_count
from jaxde.evaluation.answers import Answers
from jaxde.evaluation.constraints import Shapes, flattened
from jaxde.evaluation.evaluator import Evaluated
from jaxde.evaluation.log import Evaluations, joined
from jaxde.evaluation.simplifying import in_structure, simplified
from jaxde.execution.listing import as_told, listed
from jaxde.search.arrivals import arrive, hand_out
from jaxde.search.batches import blank_aux
from jaxde.search.job import Job
from jaxde.search.state import State
from jaxde.storage.campaigns import History, Told


class Run(NamedTuple):
    """`rows` are for the record."""

    job: Job
    state: State
    rows: tuple[Evaluations, ...] = ()

    @classmethod
    def replayed(cls, job: Job, key: jax.Array, history: History) -> "Run":
        """Raises TypeError or ValueError if the answers are unlike each other."""
        for told in history.told:
            job = _with_shapes(job, _evaluated(job, history, told))
        run = cls(job, job.search.init(key))
        for told in history.told:
            run = run._with_asked(told.asked).after(history, told)
        return run._with_asked(row_count(history.x))

    def asked(self) -> tuple["Run", PyTree]:
        state, (x, *_) = hand_out(self.job.search, self.state, False)
        return self._replace(state=state), jax.device_get(x)

    def expects(self, history: History, told: Told) -> bool:
        """Whether its arrays have room for the answer."""
        return _with_shapes(self.job, _evaluated(self.job, history, told)) is self.job

    def after(self, history: History, told: Told) -> "Run":
        search, evaluator, x = self.job.search, self.job.evaluator, design_of(history, told.trial)
        evaluated, failed = _evaluated(self.job, history, told), isinstance(told.answer, str)
        aux = like = jax.tree.map(lambda leaf: leaf[None], search.aux)
        if evaluated.aux is not None and (aux := in_structure(evaluated.aux, like)) is None:
            raise ValueError("aux must have the same structure and shapes for every trial")
        constraints = None
        if evaluated.constraints is not None:
            constraints = flattened(simplified(evaluated.constraints), 1)
            if constraints.shape[1] != (size := len(search.limits.low)):
                raise ValueError(f"there were {size} constraints, and now {constraints.shape[1]}")
        failures: Any = {0: told.answer} if failed else {}
        evaluated = evaluated._replace(aux=aux, constraints=constraints)
        row = listed(evaluator, 0, x, evaluated, np.array([not failed]), failures, {})
        state = arrive(search, self.state, x, as_told(evaluator, row), np.int32(told.trial))
        return Run(self.job, state, (*self.rows, row))

    def table(self) -> Evaluations | None:
        return joined([*self.rows]) if self.rows else None

    def _with_asked(self, count: int) -> "Run":
        run = self
        for _ in range(count - int(self.state.generations)):
            run = run.asked()[0]
        return run


def design_of(history: History, trial: int) -> PyTree:
    return jax.tree.map(lambda leaf: leaf[[trial]], history.x)


def _evaluated(job: Job, history: History, told: Told) -> Evaluated:
    evaluator, tolerance = job.evaluator, np.asarray(job.evaluator.equality_tolerance)
    answers = Answers("objective", evaluator.form, design_of(history, told.trial), tolerance)
    if not isinstance(told.answer, str) and (error := answers.put([0], told.answer)):
        raise error
    values, aux, returned = answers.outputs()
    violation, pair, _ = evaluator.constraint_values(None, None, None, returned)
    return Evaluated(values, violation, None, aux, pair if evaluator.constrained else None)


def _with_shapes(job: Job, evaluated: Evaluated) -> Job:
    """With room for the aux and the constraints, if this is the first answer to have them."""
    search = job.search
    if search.aux is None and evaluated.aux is not None:
        search = search.replace(aux=blank_aux(evaluated.aux, search.known))
    if evaluated.constraints is not None and not len(search.limits.low):
        shapes = Shapes.of(simplified(evaluated.constraints))
        limits = shapes.limits(job.evaluator.equality_tolerance)
        search = search.replace(shapes=shapes, limits=limits) if shapes.size else search
    return job if search is job.search else job.replace(search=search)
