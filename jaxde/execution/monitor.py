"""Watching a job from outside: progress, the user's callback and the clock."""

import dataclasses
import logging
import time
from collections.abc import Callable
from typing import Any

import numpy as np

from jaxde.checks import instead
from jaxde.search.status import Status

# In seconds.
_FORECAST_AFTER, _LONG = 10, 180


@dataclasses.dataclass(frozen=True)
class Progress:
    """What a callback is told, a few times a second.

    Attributes:
        fraction: The share of the job that is done.
        evaluations: Spent so far, over all runs of this process.
        best: The best feasible value so far, or NaN. With several objectives, a list of the
            best of each.
        seconds: Since the call began.
    """

    fraction: float
    evaluations: int
    best: Any
    seconds: float

    population = x = instead("to watch the population, pass observe= in place of callback=")


class Monitor:
    def __init__(
        self,
        callback: Callable[[Progress], Any] | None,
        time_limit: float | None,
        show: bool,
        forecast: bool,
    ):
        self._callback, self._time_limit = callback, time_limit
        self._began = time.monotonic()
        self._bar = Bar("compiling") if show else None
        self._forecasting = forecast and not self.watching
        self._first_look: tuple[float, float] | None = None

    @property
    def listening(self) -> bool:
        return self._callback is not None or self._bar is not None

    @property
    def watching(self) -> bool:
        return self.listening or self._time_limit is not None

    @property
    def seconds_left(self) -> float:
        limit = float("inf") if self._time_limit is None else self._time_limit
        return limit - (time.monotonic() - self._began)

    def tell(self, fraction: float, evaluations: int, best: Any) -> Status | None:
        """Pass the news on. Returns why the job must stop, if it must."""
        if self._bar is not None:
            self._bar.show(
                fraction, "best " + ", ".join(f"{value:.8g}" for value in np.ravel(best))
            )
        progress = Progress(fraction, evaluations, best, time.monotonic() - self._began)
        return Status.STOPPED if self._callback is not None and self._callback(progress) else None

    def forecast(self, fraction: float) -> None:
        """Say once if a budget that nobody chose is going to take long."""
        if not self._forecasting:
            return
        # The pace is measured from the first slice on, since that includes compiling.
        self._first_look = self._first_look or (time.monotonic(), fraction)
        seconds, done = time.monotonic() - self._first_look[0], fraction - self._first_look[1]
        if seconds < _FORECAST_AFTER or done <= 0:
            return
        self._forecasting = False
        if (left := seconds * (1 - fraction) / done) > _LONG:
            logging.getLogger("jaxde").warning(
                "The default budget will take about %d more minutes. Set max_evaluations or "
                "time_limit, or press Ctrl-C for the best so far.",
                round(left / 60),
            )

    def close(self) -> None:
        if self._bar is not None:
            self._bar.close()


class Bar:
    """A progress bar on stderr, which vanishes when it is closed."""

    def __init__(self, description: str):
        from rich import console, progress

        self._bar = progress.Progress(
            progress.TextColumn("{task.description}", markup=False),
            *progress.Progress.get_default_columns()[1:],
            console=console.Console(stderr=True),
            transient=True,
        )
        self._task = self._bar.add_task(description, total=1)
        self._bar.start()

    def show(self, fraction: float, description: str | None = None) -> None:
        self._bar.update(self._task, completed=fraction, description=description)

    def close(self) -> None:
        self._bar.stop()
