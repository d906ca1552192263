"""Running a job from Python in short slices, so that it can be watched, saved and stopped."""

from collections.abc import Sequence
from typing import Any

import jax
import numpy as np

from jaxde.engine.checkpoint import Checkpoint, Snapshot
from jaxde.engine.crew import CompiledCrew, HostCrew
from jaxde.engine.job import Job
from jaxde.engine.monitor import Monitor
from jaxde.engine.pace import Pace
from jaxde.engine.placement import machine_memory
from jaxde.engine.result import Result, Status
from jaxde.engine.wave import Wave

_CHUNKS_PER_WORKER = 16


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

        kind = HostCrew if job.evaluator.on_host else CompiledCrew
        self.crew = crew = kind(job, key, self.total, devices)
        self._require_room(crew.memo.result_bytes)
        saved = checkpoint.load() if checkpoint else None
        crew.fit(saved.width if saved else chunk_size, numbered=runs is not None)
        # If only Ctrl-C waits for a slice to end, a misjudged one does little harm.
        hasty = not (checkpoint or monitor.watching or job.evaluator.on_host)
        self.pace = Pace(crew, self.total, monitor, hasty)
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
                self.pace.advance(wave)
                if reason := self._look_up():
                    return reason
            self.finished, self.wave = [*self.finished, wave.finish()], None
        self._look_up()
        return None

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
        (devices, _, memory), width = self.crew.placement, self.crew.width
        chunks = min(_CHUNKS_PER_WORKER, max(1, memory // (4 * width * self.crew.memo.run_bytes)))
        return Wave.begin(self.crew, self.runs[done:][: chunks * len(devices) * width])

    def _snapshot(self) -> Snapshot:
        finished, wave = _join(self.finished) if self.finished else None, self.wave
        states, spent = (wave.stacked(), wave.spent) if wave else (None, 0)
        return Snapshot(finished, states, spent, self.crew.width)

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
