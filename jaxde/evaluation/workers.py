"""One pool of worker processes for all host functions.

Each worker is an executor of its own, so that one that hangs or crashes takes no other with it.
"""

import collections
import dataclasses
import math
import pickle
import time
from collections.abc import Generator
from concurrent import futures
from typing import Any

import cloudpickle
import loky

from jaxde.evaluation import tasks
from jaxde.evaluation.host import Host
from jaxde.evaluation.tasks import Raised, Task

_IDLE_SECONDS = 300
# Calls that are quicker than this go out several at a time.
_QUICK_SECONDS = 0.02
_idle: collections.deque[Any] = collections.deque()


@dataclasses.dataclass
class _Job:
    """What a worker is busy with: the numbered tasks, or with none, loading the function."""

    worker: Any
    numbers: list[int]
    began: float = dataclasses.field(default_factory=time.monotonic)


def answers_of_workers(
    host: Host, args: tuple[Any, ...], wanted: list[Task]
) -> Generator[tuple[int, Any]]:
    """Each task's number and answer, as they come. Closing this ends the calls under way."""
    payload = cloudpickle.dumps((host.function, args))
    waiting, size = collections.deque(range(len(wanted))), 1
    largest = 1 if host.timeout else math.ceil(len(wanted) / (4 * host.workers))
    busy: dict[futures.Future[Any], _Job] = {}
    try:
        while waiting or busy:
            while len(busy) < min(host.workers, len(waiting) + _calling(busy)):
                worker, loading = _loading_worker(payload)
                busy[loading] = _Job(worker, [])
            for future in _finished_or_late(busy, host.timeout):
                job = busy.pop(future)
                if not future.done() or future.exception():
                    error = _ended(job, future, host.timeout)
                    if len(job.numbers) == 1:
                        yield job.numbers[0], Raised(error)
                    elif job.numbers:  # One of them crashed it.
                        waiting.extendleft(job.numbers)
                        size = largest = 1
                    else:
                        raise error
                    continue
                if job.numbers:
                    quick = time.monotonic() - job.began < _QUICK_SECONDS
                    size = min(2 * size, largest) if quick else max(size // 2, 1)
                if numbers := [waiting.popleft() for _ in range(min(size, len(waiting)))]:
                    calling = job.worker.submit(tasks.call_loaded, [wanted[n] for n in numbers])
                    busy[calling] = _Job(job.worker, numbers)
                else:
                    _idle.append(job.worker)
                yield from zip(job.numbers, map(pickle.loads, future.result() or ()), strict=True)
    finally:
        for job in busy.values():
            job.worker.shutdown(kill_workers=True)


def _calling(busy: dict[futures.Future[Any], _Job]) -> int:
    return sum(bool(job.numbers) for job in busy.values())


def _loading_worker(payload: bytes) -> tuple[Any, futures.Future[Any]]:
    while True:
        worker = _idle.pop() if _idle else loky.ProcessPoolExecutor(1, timeout=_IDLE_SECONDS)
        try:
            return worker, worker.submit(tasks.load, payload)
        except loky.BrokenProcessPool:  # It was killed while idle, as by Ctrl-C.
            worker.shutdown()


def _finished_or_late(
    busy: dict[futures.Future[Any], _Job], timeout: float | None
) -> list[futures.Future[Any]]:
    ends = {f: job.began + timeout for f, job in busy.items() if timeout and job.numbers}
    patience = max(min(ends.values()) - time.monotonic(), 0) if ends else None
    done, _ = futures.wait(busy, patience, futures.FIRST_COMPLETED)
    return [*done, *(f for f, end in ends.items() if f not in done and end <= time.monotonic())]


def _ended(job: _Job, future: futures.Future[Any], timeout: float | None) -> BaseException:
    """Why the job failed. Its worker is ended, with any processes that it started."""
    error = future.exception() if future.done() else None
    job.worker.shutdown(kill_workers=True)
    return error or TimeoutError(f"the call took more than {timeout:g} s")
