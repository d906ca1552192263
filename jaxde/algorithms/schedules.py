"""How a population shrinks as the budget is spent. Only the sizes of its arrays are compiled in."""

import functools
import math
from typing import ClassVar

import jax.numpy as jnp
import numpy as np

from jaxde.pytree import Numeric, Pytree, array_module, static

_FINAL_SIZE = 4
# Each stage costs a compilation, so there are just enough to hold dead rows to this ratio.
_ROWS_PER_EVALUATION = 1.38


class Schedule(Pytree):
    """A population of one size. In stage i its arrays have `rows[i]` rows, until `ends[i]`.

    Each generation has `batch` trials, or one for each member if that is None.
    """

    rows: tuple[int, ...] = static()
    ends: Numeric
    batch: int | None = static()

    masks_trials: ClassVar[bool] = False
    """Whether generations leave trials unused anyway, so that a short one is nothing special."""

    @classmethod
    def constant(cls, size: int, budget: int) -> "Schedule":
        return cls((size,), np.array([budget], np.int32), None)

    def size_at(self, evaluations: Numeric) -> Numeric:
        """How many members are alive. If that falls, `survive` must put the best first."""
        return self.rows[0]


class Linear(Schedule):
    """The population falls to four members, in step with the budget."""

    slope: Numeric
    masks_trials = True

    @classmethod
    def of(cls, first: int, budget: int) -> "Linear":
        fall = first - _FINAL_SIZE
        rows = _stage_sizes(first)[:-1] if fall else [first]
        ends = [math.ceil(budget * (first - size) / fall) for size in rows[1:]]
        return cls(
            tuple(rows), np.array([*ends, budget], np.int32), None, np.float32(fall / budget)
        )

    def size_at(self, evaluations: Numeric) -> Numeric:
        xp = array_module(self, evaluations)
        lost = self.slope * xp.asarray(evaluations).astype(jnp.float32)
        return xp.maximum(xp.round(self.rows[0] - lost), _FINAL_SIZE).astype(jnp.int32)


class Steps(Schedule):
    """There are `sizes[i]` members until `falls[i]` evaluations, and then the last size."""

    sizes: Numeric
    falls: Numeric

    @classmethod
    def of(cls, steps: Numeric, budget: int, rows: int, batch: int | None) -> "Steps":
        """Each row of `steps` is a size and the share of the budget at which the next takes over.

        With a `batch` there is one stage, of `rows` rows. Without, each step is a stage.
        """
        sizes, falls = [int(size) for size, _ in steps], [0]
        for size, (_, share) in zip(sizes[:-1], steps, strict=False):
            falls.append(falls[-1] + (int(share * budget) - falls[-1]) // size * size)
        stages, ends = ((rows,), [budget]) if batch else (tuple(sizes), [*falls[1:], budget])
        whole = functools.partial(np.array, dtype=np.int32)
        return cls(stages, whole(ends), batch, whole(sizes), whole(falls[1:]))

    def size_at(self, evaluations: Numeric) -> Numeric:
        xp, size = array_module(self, evaluations), self.sizes[-1]
        for step in reversed(range(len(self.falls))):
            size = xp.where(evaluations < self.falls[step], self.sizes[step], size)
        return size


def _stage_sizes(first: int) -> list[int]:
    """Falling sizes from `first` to the final one, each a fixed share of the one before."""

    def ratio(sizes: list[int]) -> float:
        starts, ends = np.array(sizes[:-1]), np.array(sizes[1:])
        return float((starts * np.log(starts / ends)).sum()) / (first - _FINAL_SIZE)

    count = 1
    while True:
        plans = (
            sorted(
                {max(round(first * share**k), _FINAL_SIZE) for k in range(count)} | {_FINAL_SIZE}
            )
            for share in (0.45, 0.5, 0.55, 0.6, 0.65)
        )
        sizes = min((plan[::-1] for plan in plans), key=ratio)
        if ratio(sizes) <= _ROWS_PER_EVALUATION:
            return sizes
        count += 1
