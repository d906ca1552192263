"""Saving a job as it goes, and taking it up again."""

import hashlib
import time
import uuid
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxde.arrays import join_rows
from jaxde.checks import warn
from jaxde.compiling import jit
from jaxde.evaluation.journal import Entry
from jaxde.evaluation.log import Log
from jaxde.keys import Seed, keyed, unkeyed
from jaxde.problem import Problem
from jaxde.search.base_result import BaseResult
from jaxde.search.job import Job, report, resume
from jaxde.search.optimality import Optimality
from jaxde.search.resuming import restored
from jaxde.search.search import Search
from jaxde.search.state import State
from jaxde.storage.files import Arrays, named_arrays
from jaxde.storage.identity import difference, foreign, job_identity
from jaxde.storage.inputs import Inputs
from jaxde.storage.journals import JournalFile, entries_from, line_of
from jaxde.storage.logs import log_arrays, restore_log
from jaxde.storage.names import state_arrays
from jaxde.storage.probing import best_of, first_of, other_data, probe
from jaxde.storage.recipe import recipe_of
from jaxde.storage.saved import Saved, state_shapes

# The pause after a save is this many times what the save took.
_PAUSE_FACTOR = 50


class Snapshot(NamedTuple):
    """A job's runs in their order, as NumPy arrays. Any after these have not begun.

    The results of the finished runs may have their states. The waiting runs began under an earlier
    call. `width` is that of a chunk, which may decide a rounding. Host functions have a `log`.
    """

    finished: BaseResult | None = None
    running: State | None = None
    waiting: State | None = None
    width: int | None = None
    log: Log | None = None


class Checkpoint:
    """If the disk fails, the job goes on and says so, since its result is worth more."""

    def __init__(
        self,
        path: Path,
        problem: Problem,
        inputs: Inputs,
        job: Job,
        key: jax.Array,
        runs: range | None,
    ):
        self._inputs, self._failing, self._noting = inputs, False, True
        self.path, self._job, self._key, self._due = path, job, Seed.of(key).key, 0.0
        self._identity, self._probe = job_identity(problem, job, key, runs), probe(problem, job)
        self._improves = problem.improve is not None and job.search.choices.local_search
        self._first_run, self._journal = runs.start if runs else 0, JournalFile(path)
        # The calls of host functions go into a journal, which needs a save to follow.
        self.awaits_first_save = job.evaluator.on_host

    @property
    def name(self) -> str:
        """The same for copies of one job."""
        search = self._job.search
        parts = self._identity, self._probe, self._inputs.steady(), recipe_of(search)
        return hashlib.sha256(repr((parts, int(search.max_evaluations))).encode()).hexdigest()

    @property
    def due(self) -> bool:
        return time.monotonic() >= self._due

    def save(self, search: Search, snapshot: Callable[[], Snapshot]) -> None:
        """Write the `Snapshot` that calling `snapshot` gives."""
        began = time.monotonic()
        finished, running, waiting, width, log = snapshot()
        running, waiting = (waiting, None) if running is None else (running, waiting)
        arrays = named_arrays(finished and finished.replace(state=None), "finished")
        states: dict[str, Any] = {
            "finished.state": finished and finished.state,
            "state": running,
            "waiting": waiting,
        }
        for prefix, state in states.items():
            arrays |= state_arrays(search.strategy, state, prefix)
        arrays |= {"marks": search.marks[: search.entries]}
        arrays |= {} if log is None else log_arrays(log)
        header: dict[str, Any] = {"identity": self._identity, "probe": self._probe, "width": width}
        header["inputs"] = self._inputs.steady()
        if journal := log and self._job.evaluator.on_host and log.journal:
            header |= {"save": uuid.uuid4().hex, "open": journal.is_open}
            arrays["journal"] = np.frombuffer(b"".join(map(line_of, journal.entries)), np.uint8)
        try:
            Saved.of(search, arrays, **header).write(self.path, "checkpoint")
            if journal:
                self._journal.begin(header["save"])
                journal.write, self.awaits_first_save, self._noting = self._note, False, True
            self._failing = False
        except OSError as error:
            self._warn(error)
        self._due = time.monotonic() + _PAUSE_FACTOR * (time.monotonic() - began)

    def close(self) -> None:
        self._journal.close()

    def _note(self, entry: Entry) -> None:
        try:
            if self._noting:
                self._journal.write(entry)
        except OSError as error:
            self._noting = False  # Only the last line may be cut short.
            self._warn(error)

    def _warn(self, error: OSError) -> None:
        if not self._failing:
            self._failing = True
            warn(
                f"cannot write the checkpoint {self.path}: {error.strerror or error}. The job "
                "keeps its result, but that file lacks the latest work"
            )

    def open(self, saved: Saved, keep_state: bool, log: Log | None) -> Snapshot:
        """The runs of this job's file. With a larger budget, the finished ones wait again too."""
        header, search = saved.header, self._job.search
        if what := difference(saved, search, self._identity):
            raise foreign(self.path, what)
        # Loosely, since another version of JAX may round otherwise.
        then, now = header["probe"], self._probe
        unprobed = self._job.evaluator.noisy and not then
        then = now if unprobed or (header.get("probed_with_improve") and self._improves) else then
        if len(then) != len(now) or not np.allclose(then, now, 1e-4, 0, equal_nan=True):
            raise foreign(self.path, "objective or constraints")
        if log is not None and "save" in header:
            kept = entries_from(saved.arrays["journal"].tobytes().splitlines())
            log.journal.restore(kept + self._journal.read(header["save"]))
            if header["open"]:  # The plan may yet change, so all is told afresh.
                self._require_same_data(saved, None, log)
                log.journal.is_open = log.journal.rewound = True
                return Snapshot(width=header["width"], log=log)
        larger, marks = header["max_evaluations"] < search.max_evaluations, saved.arrays["marks"]
        try:
            finished = so_far = self._finished(saved, larger or keep_state)
            states = [saved.states(search, n) for n in ("state", "waiting") if saved.has(f"{n}.")]
            if log is not None:
                restore_log(log, saved, search)
        except KeyError as error:
            raise foreign(self.path, f"array {error}") from None

        def resumed(states: State) -> State:
            own = resume(search, states, marks, self._job.evaluator.on_host)
            return jax.device_get(unkeyed(own))

        if finished is not None and larger:
            states, finished = [finished.state, *states], None
        elif finished is not None and keep_state:
            finished = finished.replace(state=resumed(finished.state))
        waiting = join_rows(*map(resumed, states)) if states else None
        self._require_same_data(saved, so_far or (waiting and report(search, keyed(waiting))), log)
        return Snapshot(finished, None, waiting, header["width"], log)

    def _require_same_data(self, saved: Saved, so_far: BaseResult | None, log: Log | None) -> None:
        job, changed = self._job, self._inputs.changed_since(saved.header.get("inputs", {}))
        sample = best_of(job, so_far) or first_of(job, log.journal.entries if log else [])
        if what := other_data(job, changed, sample, ended=not saved.has("state.")):
            raise foreign(self.path, what)

    def _newer_fields(self, saved: Saved) -> Arrays:
        """What a result of an earlier release lacks, as not known."""
        search, runs = self._job.search, saved.arrays["finished.status"].shape
        arrays = {"finished.gradient_evaluations": np.zeros(runs, np.int32)}
        if search.examines and search.shapes is not None:
            arrays |= named_arrays(Optimality.unknown(search.shapes, runs), "finished.optimality")
        return arrays

    def _finished(self, saved: Saved, with_states: bool) -> BaseResult | None:
        if not saved.has("finished."):
            return None
        search = self._job.search
        like = jax.eval_shape(report, search, state_shapes(search))
        result = saved.replace(arrays=self._newer_fields(saved) | saved.arrays).tree(
            like, "finished"
        )
        if saved.has("finished.state."):
            return result.replace(state=saved.states(search, "finished.state"))
        if not with_states:
            return result
        runs = self._first_run + np.arange(len(result.status), dtype=np.int32)
        return result.replace(state=_restored(search, self._key, runs, result))


@jit
def _restored(search: Search, key: jax.Array, runs: jax.Array, results: BaseResult) -> State:
    def one(run: jax.Array, result: BaseResult) -> State:
        own = jax.random.fold_in(jax.random.fold_in(key, run), result.evaluations)
        return restored(search, own, result)

    return jax.vmap(one)(runs, results)
