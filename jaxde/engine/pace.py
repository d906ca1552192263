"""How many evaluations go into a slice, so that it takes about a quarter of a second."""

import time

from jaxde.engine.crew import Crew
from jaxde.engine.monitor import Monitor
from jaxde.engine.wave import Wave

_SLICE_SECONDS = 0.25
_LEAST_REPORTS = 20


class Pace:
    """It starts from one generation, unless the job may be `hasty` and the like has run before."""

    def __init__(self, crew: Crew, runs: int, monitor: Monitor, hasty: bool):
        self._search, self._runs, self._monitor = crew.job.search, runs, monitor
        self._known = crew.memo.slices if hasty and not self._search.may_end_early else {}
        self._shape = runs, crew.width, crew.placement.devices
        self._slice = self._known.get(self._shape, 0)

    def advance(self, wave: Wave) -> None:
        if wave.spent == 0 and self._search.may_end_early:
            self._slice = 0  # The last wave sped up as its runs ended.
        # A slice that held no generation would seem so fast that the next one overran.
        wanted = max(self._slice, wave.states[0].rows)
        began, before = time.monotonic(), wave.spent
        wave.advance(wanted)
        spent, seconds = wave.spent - before, max(time.monotonic() - began, 1e-6)

        fitting = int(spent / seconds * min(_SLICE_SECONDS, max(self._monitor.seconds_left, 0)))
        stage_ended = spent < wanted
        self._slice = max(fitting, wanted) if stage_ended else fitting
        if self._monitor.listening:
            whole_job = self._search.max_evaluations * (self._runs // wave.count)
            self._slice = min(self._slice, whole_job // _LEAST_REPORTS)
        self._known[self._shape] = self._slice
