"""Watching a job from outside: progress, the user's callback and the clock."""

import dataclasses
import time
from collections.abc import Callable
from typing import Any

from jaxde.engine.result import Status


@dataclasses.dataclass(frozen=True)
class Progress:
    """What a callback is told, a few times a second.

    Attributes:
        fraction: The share of the job that is done.
        evaluations: Spent so far, over all runs of this process.
        best: The best feasible value so far, or NaN.
        seconds: Since the call began.
    """

    fraction: float
    evaluations: int
    best: float
    seconds: float


class Monitor:
    def __init__(
        self, callback: Callable[[Progress], Any] | None, time_limit: float | None, show: bool
    ):
        self._callback, self._time_limit = callback, time_limit
        self._began = time.monotonic()
        self._bar = _bar() if show else None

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

    def tell(self, fraction: float, evaluations: int, best: float) -> Status | None:
        """Pass the news on. Returns why the job must stop, if it must."""
        if self._bar is not None:
            self._bar.update(
                self._bar.task_ids[0], completed=fraction, description=f"best {best:.8g}"
            )
        progress = Progress(fraction, evaluations, best, time.monotonic() - self._began)
        return Status.STOPPED if self._callback is not None and self._callback(progress) else None

    def close(self) -> None:
        if self._bar is not None:
            self._bar.stop()


def _bar() -> Any:
    import rich.console
    import rich.progress

    bar = rich.progress.Progress(console=rich.console.Console(stderr=True), transient=True)
    bar.add_task("compiling", total=1)
    bar.start()
    return bar
