"""Running a job from Python in short slices, so that it can be watched, saved and stopped."""

import time
from collections.abc import Sequence
from typing import Any

import jax
import numpy as np

from jaxde.engine.checkpoint import Checkpoint, Snapshot
from jaxde.engine.crew import Crew
from jaxde.engine.job import Job, report
from jaxde.engine.monitor import Monitor
from jaxde.engine.placement import machine_memory, place, scratch_bytes, tree_bytes
from jaxde.engine.result import Result, Status
from jaxde.engine.wave import Wave

_SLICE_SECONDS = 0.25
_CHUNKS_PER_WORKER = 16
_LEAST_REPORTS = 20


class Driver:
    """Takes `runs` (or the key's own run, if None) through to a Result of NumPy rows."""

    def __init__(
        self,
        job: Job,
        key: jax.Array,
        runs: range | None,
        devices: Sequence[Any],
        chunk_size: int | None,
        monitor: Monitor,
        checkpoint: Checkpoint | None,
    ):
        self.job, self.runs, self.monitor, self.checkpoint = job, runs, monitor, checkpoint
        self.total = 1 if runs is None else len(runs)
        self.finished: list[Result] = []
        self.wave: Wave | None = None
        self._slice = job.search.stages[0].rows

        state = job.search.init.eval_shape(job.search, key)
        self._require_room(tree_bytes(report.eval_shape(job.search, state)))
        self._run_bytes = tree_bytes(state)
        self.crew = Crew(job, key, place(job, self.total, devices, self._run_bytes))
        saved = checkpoint.load() if checkpoint else None
        if width := (saved.width if saved else chunk_size):
            self._set_width(1 if job.evaluator.on_host else min(width, self.total))
        else:
            self._fit_width()
        if saved and saved.finished is not None:
            self.finished.append(saved.finished)
        if saved and saved.states is not None:
            self.wave = Wave.resume(self.crew, saved.states, saved.spent)

    def run(self) -> Result:
        try:
            reason = self._work()
        except KeyboardInterrupt:
            if self.wave is None and not self.finished:
                raise
            reason = Status.INTERRUPTED
        finally:
            self.crew.close()
            if self.checkpoint and (self.wave or self.finished):
                self.checkpoint.save(self._snapshot)
        results = list(self.finished)
        while reason and (done := _count(results)) < self.total:
            # Runs that never began are reported too, with no evaluations.
            wave, self.wave = self.wave or self._next_wave(done), None
            result = wave.report()
            status = np.where(result.status == Status.RUNNING, np.int32(reason), result.status)
            results.append(result.replace(status=status))
        result = _join(results)
        if reason == Status.INTERRUPTED and not (result.status == reason).any():
            # No run was cut short, but a loop over jobs must still learn that it is to stop.
            result.status[-1] = reason
        return result

    def _work(self) -> Status | None:
        while (done := _count(self.finished)) < self.total:
            wave = self.wave = self.wave or self._next_wave(done)
            while wave.searching:
                self._advance(wave)
                if reason := self._look_up():
                    return reason
            self.finished, self.wave = [*self.finished, wave.finish()], None
        self._look_up()
        return None

    def _advance(self, wave: Wave) -> None:
        began, spent = time.monotonic(), wave.spent
        wave.advance(self._slice)
        seconds = min(_SLICE_SECONDS, max(self.monitor.seconds_left, 0))
        fitting = (wave.spent - spent) * seconds / max(time.monotonic() - began, 1e-6)
        stage_ended = wave.spent - spent < self._slice
        self._slice = max(int(fitting), self._slice if stage_ended else 0)
        if self.monitor.listening:
            budget, waves = self.job.search.max_evaluations, self.total // wave.count
            self._slice = min(self._slice, budget * waves // _LEAST_REPORTS)
        # A slice that held no generation would seem so fast that the next one overran.
        self._slice = max(self._slice, wave.states[0].rows)

    def _look_up(self) -> Status | None:
        if self.checkpoint and self.checkpoint.due:
            self.checkpoint.save(self._snapshot)
        if self.monitor.listening and (reason := self.monitor.tell(*self._news())):
            return reason
        return Status.TIME_LIMIT if self.monitor.seconds_left <= 0 else None

    def _news(self) -> tuple[float, int, float]:
        search, wave = self.job.search, self.wave
        sign = search.sign
        parts = [(r.evaluations, sign * r.fun, r.violation) for r in self.finished]
        done = float(_count(self.finished))
        if wave is not None:
            parts.append(
                wave.stacked(lambda s: (s.evaluations, s.record.value, s.record.violation))
            )
            done += wave.count * wave.spent / search.max_evaluations
        evaluations, values, violations = map(np.concatenate, zip(*parts, strict=True))
        best = np.fmin.reduce(values[violations == 0].astype(float), initial=np.nan)
        return done / self.total, int(evaluations.sum(dtype=np.int64)), sign * float(best)

    def _next_wave(self, done: int) -> Wave:
        if self.runs is None:
            return Wave.begin(self.crew, None)
        devices, width, memory = self.crew.placement
        chunks = min(_CHUNKS_PER_WORKER, max(1, memory // (4 * width * self._run_bytes)))
        return Wave.begin(self.crew, self.runs[done:][: chunks * len(devices) * width])

    def _snapshot(self) -> Snapshot:
        finished, wave = _join(self.finished) if self.finished else None, self.wave
        states, spent = (wave.stacked(), wave.spent) if wave else (None, 0)
        return Snapshot(finished, states, spent, self.crew.placement.width)

    def _set_width(self, width: int) -> None:
        self.crew.placement = self.crew.placement._replace(width=width)

    def _fit_width(self) -> None:
        """Compile, and narrow the chunks if the objective needs much memory, as with big data."""
        _, width, memory = self.crew.placement
        if self.job.evaluator.on_host:
            return
        runs = np.zeros(width if width > 1 else (), np.int32)
        state = self.crew.begin(0, None if self.runs is None else runs)
        program = self.crew.prepare(0, state).result()
        if width > 1 and (needed := scratch_bytes(program.runtime_executable())) > memory:
            self._set_width(max(1, width * memory // needed))

    def _require_room(self, result_bytes: int) -> None:
        # The results exist three times over: by wave, joined, and on the device.
        if (needed := 3 * result_bytes * self.total) > machine_memory():
            raise MemoryError(
                f"the results of {self.total:,} runs need about {needed / 1e9:,.1f} GB, and there "
                f"are {machine_memory() / 1e9:.1f}; use fewer runs or a smaller history_size"
            )


def _count(results: list[Result]) -> int:
    return sum(len(result.status) for result in results)


def _join(results: list[Result]) -> Result:
    return jax.tree.map(lambda *parts: np.concatenate(parts), *results)
