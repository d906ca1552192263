"""Sizes that are compiled in come from a short ladder, so that near ones share a program."""

import itertools
from collections.abc import Iterator

# Each doubling has five rungs. They lie just above the round numbers that people ask for, so
# that 64 and 66, or 100 and 104, meet on one.
_RUNGS = (19, 22, 26, 29, 33)


def round_up(size: int) -> int:
    """The lowest rung that is at least `size`."""
    return next(rung for rung in _ladder() if rung >= size)


def round_down(size: int) -> int:
    """The highest rung that is at most `size`, or 1."""
    return max(itertools.takewhile(lambda rung: rung <= size, _ladder()), default=1)


def _ladder() -> Iterator[int]:
    yield from range(1, 17)
    yield from (rung << doublings for doublings in itertools.count() for rung in _RUNGS)
