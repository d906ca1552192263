"""A Python loop over one run at a time, so that plain functions are plainly called."""

import functools
from collections.abc import Sequence
from typing import Any

import jax
import numpy as np

from jaxde.arrays import PyTree
from jaxde.evaluation.calls import Calls
from jaxde.evaluation.constraints import UNKNOWN, Shapes, flattened
from jaxde.evaluation.evaluator import Evaluated, in_rows
from jaxde.evaluation.log import Evaluations, Log, joined
from jaxde.execution.duplicates import Duplicates
from jaxde.execution.placement import Placement, put
from jaxde.execution.runners import Runner
from jaxde.search.base_result import BaseResult
from jaxde.search.finishing import finished, joined_to
from jaxde.search.fits.slopes import measured
from jaxde.search.job import Job, pending_trials, report, tell_and_ask, with_designs_noted
from jaxde.search.polishing import polish_record
from jaxde.search.search import Search
from jaxde.search.state import State
from jaxde.search.status import Status
from jaxde.storage.outline import simplified


class HostRunner(Runner):
    """`error` is what a function raised to end the job."""

    def __init__(self, job: Job, key: jax.Array, runs: int, devices: Sequence[Any], log: Log):
        super().__init__(job, key, runs, devices)
        self.log = log
        self.error: BaseException | None = None

    def advance(self, states: list[State], first: int, until: int, in_step: bool) -> None:
        for i, state in enumerate(states):
            spent = int(state.evaluations)
            asked = pending_trials(self.search, state, self.job.evaluator.noisy)
            while spent < until and (count := int(asked[1])):
                # Each generation is kept at once: it may have taken hours, and the next may raise.
                asked, spent = self._generation(None, states, i, first + i, asked), spent + count

    def finish(self, states: list[State], first: int) -> list[tuple[BaseResult, State]]:
        if (polisher := self.job.polisher) is not None:  # Only under `jax.disable_jit`.
            with jax.disable_jit():
                states = [
                    polish_record(self.search, self.job.evaluator, polisher, s) for s in states
                ]
        if not self.search.examines and self.search.loss is None:
            return self.report(states, first)
        results = []
        for i, state in enumerate(states):
            run, findings = functools.partial(self._to_the_end, states, i, first + i), None
            if self.search.examines:
                states[i], findings = finished(self.search, state, run, self.job.descends)
            states[i], slopes = measured(self.search, self.job.evaluator, states[i], run)
            results.append((report(self.search, states[i], findings, slopes), states[i]))
        return results

    def report(self, states: list[State], first: int) -> list[tuple[BaseResult, State]]:
        """After an error, the results have the designs of the generation that it cut short."""
        results = []
        for run, state in enumerate(states, first):
            shown, held = state, self.log.waiting.get(run)
            if held and not isinstance(self.error, KeyboardInterrupt | None):
                shown = with_designs_noted(self.search, state, held._design, self._told(held))
            results.append((report(self.search, shown), state))
        return results

    def count_objectives(self, run: Any) -> int | None:
        """Evaluate a new run's designs until one has values. The log holds them for that run."""
        evaluator, number = self.job.evaluator, run or 0
        tried: list[Evaluations] = []
        state = self.begin(None if run is None else np.array(run, np.int32))
        x, count, keys = jax.device_get(pending_trials(self.search, state, evaluator.noisy))
        for row in range(count):
            calls, wanted = Calls(quiet=bool(tried)), np.arange(state.rows) == row
            repaired, usable = evaluator.repaired(x, wanted, calls)
            evaluated, done = evaluator.measured(
                repaired, usable & (calls.error is None), keys, calls
            )
            if calls.error is not None:
                raise calls.error
            evaluated = evaluated._replace(constraints=self._flat(evaluated.constraints, done))
            tried.append(
                self._listed(number, repaired, evaluated, done, calls.failures, {}).rows(wanted)
            )
            if (found := evaluated.values.shape[1]) > 1:
                wide = [one.replace(fun=np.resize(one.fun, (1, found))) for one in tried]
                self.log.waiting[number] = joined(wide).replace(waiting=np.ones(row + 1, bool))
                return found
        return None

    def _to_the_end(
        self, states: list[State], i: int, run: int, search: Search, state: State
    ) -> State:
        """Of a short search after the run `i`, which keeps what that has found if it fails."""
        own, asked = [state], pending_trials(search, state, False)
        try:
            while int(asked[1]):
                asked = self._generation(search, own, 0, run, asked)
        finally:
            states[i] = joined_to(self.search, states[i], own[0])
        return own[0]

    def _generation(
        self, search: Search | None, states: list[State], i: int, run: int, asked: Any
    ) -> Any:
        """Evaluate what the state `i` has `asked`, and replace it. Returns what it asks next.

        Without another `search`, it is the job's own.
        """
        evaluator, log, (x, count, keys) = self.job.evaluator, self.log, jax.device_get(asked)
        calls, duplicates = Calls(quiet=bool(log.failures)), None
        repair = functools.partial(evaluator.repaired, calls=calls)
        x, usable = repair(x, np.arange(states[i].rows) < count)
        if log.cache:
            duplicates = Duplicates(search or self.search, states[i], log.seen[run])
            x, usable = duplicates.replaced(x, usable, repair)
        known = log.recall(run, x, usable)
        usable[list(known)] = False
        evaluated, done = evaluator.measured(x, usable & (calls.error is None), keys, calls)
        if evaluator.form.carries_aux:
            evaluated = evaluated._replace(aux=self._fit_aux(evaluated.aux, states))
        constraints = self._fit_constraints(evaluated.constraints, done, states)
        evaluated, new = evaluated._replace(constraints=constraints), None
        if known or log.record or calls.failures or calls.error is not None:
            new = self._listed(run, x, evaluated, done, calls.failures, known)
            evaluated = self._told(new)
            done[[*known, *calls.failures]] = True
            new = new.rows(done)
        if calls.error is not None:
            assert new is not None
            log.waiting[run], self.error = new.replace(waiting=np.ones(len(new), bool)), calls.error
            raise calls.error

        evaluated = evaluated._replace(repaired=x if duplicates or evaluator.repairs else None)
        with jax.disable_jit(evaluator.eager and self.job.search.has_users_code):
            state, asked = tell_and_ask(
                search or self.search, states[i], evaluated, evaluator.noisy
            )
        if duplicates and duplicates.exhausted:
            state, asked = _exhausted(state, int(duplicates.left.sum())), (None, 0, None)
        states[i] = state
        log.waiting.pop(run, None)
        if new is not None:
            log.add(new)
        return asked

    def _listed(
        self,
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
        spared = self.job.evaluator.feasible_only & (violation > 0)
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

    def _told(self, listed: Evaluations) -> Evaluated:
        """What the search is to hear of them."""
        evaluator = self.job.evaluator
        spared = evaluator.feasible_only & (listed.violation > 0) & ~listed.failed
        violation = listed.violation if evaluator.constrained else None
        return Evaluated(
            in_rows(spared, 0, listed.fun), violation, None, listed.aux, listed.constraints
        )

    def _fit_aux(self, aux: PyTree, states: list[State]) -> PyTree:
        """The first call shows the shape of the extra data, for which the states then get room."""
        known, rows = self.job.search.aux, states[0].rows
        if aux is None:
            return jax.tree.map(lambda leaf: np.zeros((rows, *leaf.shape), leaf.dtype), known)
        if known is not None:
            # From a file, it is known only in its simplified form.
            alike = len({jax.tree.structure(aux), jax.tree.structure(known)}) == 1
            return aux if alike else simplified(aux)
        blank = put(
            jax.tree.map(lambda leaf: np.zeros_like(leaf[0]), aux), self.placement.devices[0]
        )
        self._learn(aux=blank)
        states[:] = [self.job.search.with_aux(state) for state in states]
        return aux

    def _fit_constraints(self, pair: PyTree, done: np.ndarray, states: list[State]) -> Any:
        """Likewise, the first call shows how many constraints there are."""
        if self.job.search.shapes == UNKNOWN and done.any():
            shapes, tolerance = Shapes.of(simplified(pair)), self.job.evaluator.equality_tolerance
            self._learn(shapes=shapes, limits=shapes.limits(tolerance))
            states[:] = map(self.search.with_constraints, states)
        return self._flat(pair, done)

    def _learn(self, **fields: Any) -> None:
        self.job = self.job.replace(search=self.job.search.replace(**fields))
        vars(self).pop("_placed", None)

    def _flat(self, pair: PyTree, done: np.ndarray) -> np.ndarray | None:
        """The constraints' values in a matrix, unless there are none, or not the usual number."""
        shapes, evaluator = self.job.search.shapes, self.job.evaluator
        if shapes is None or not done.any():
            return None
        # From a file, the structure of a host function's is known only in its simplified form.
        flat = flattened(simplified(pair) if evaluator.constrained_on_host else pair, len(done))
        return flat if shapes == UNKNOWN or flat.shape[1] == shapes.size else None

    def _traced(self, job: Job) -> Job:
        return job.replace(evaluator=None)  # A host function gets its args as the user gave them.

    def _place(self, devices: Sequence[Any]) -> Placement:
        return super()._place(devices)._replace(devices=(devices[0],), width=1)


def _exhausted(state: State, unused: int) -> State:
    reached = int(state.status) == Status.TARGET_REACHED
    counts = np.int32(int(state.evaluations) - unused), np.int32(Status.EXHAUSTED)
    evaluations, status = jax.device_put(counts, state.status.sharding)
    return state.replace(evaluations=evaluations, status=state.status if reached else status)
