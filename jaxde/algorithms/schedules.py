"""How a population shrinks as the budget is spent. Only the sizes of its arrays are compiled in."""

import math

import jax.numpy as jnp
import numpy as np

from jaxde.arrays import Numeric, array_module
from jaxde.pytree import Pytree, static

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

    @property
    def masks_trials(self) -> bool:
        """Whether generations leave trials unused anyway, so a short one is nothing special."""
        return False

    @property
    def batches(self) -> tuple[int, ...]:
        """The rows of trials in each stage."""
        return tuple(self.batch or rows for rows in self.rows)

    @property
    def first_trials(self) -> int:
        return self.batches[0]

    @classmethod
    def constant(cls, size: int, budget: int) -> "Schedule":
        return cls((size,), np.array([budget], np.int32), None)

    def size_at(self, evaluations: Numeric) -> Numeric:
        """How many members are alive. If that falls, `survive` must put the worst last."""
        return self.rows[0]


class Uneven(Schedule):
    """Each generation of each run has its own number of trials."""

    @property
    def masks_trials(self) -> bool:
        return True


class Linear(Schedule):
    """The population falls from `first` to `last` members, in step with the budget."""

    first: Numeric
    last: Numeric
    slope: Numeric

    @classmethod
    def staged(cls, first: int, budget: int) -> "Linear":
        """Down to four members, in arrays that shrink too."""
        fall = first - _FINAL_SIZE
        rows = _stage_sizes(first)[:-1] if fall else [first]
        ends = np.array(
            [*(math.ceil(budget * (first - n) / fall) for n in rows[1:]), budget], np.int32
        )
        return cls(tuple(rows), ends, None, *map(np.float32, (first, _FINAL_SIZE, fall / budget)))

    @classmethod
    def batched(cls, first: int, falling: float, budget: int, rows: int, batch: int) -> "Linear":
        """Down to one batch in `falling` evaluations, by at most one member a generation."""
        slope = min((first - batch) / falling, 1 / batch)
        return cls(
            (rows,), np.array([budget], np.int32), batch, *map(np.float32, (first, batch, slope))
        )

    @classmethod
    def in_turns(cls, size: int, budget: int, batch: int) -> "Linear":
        """It never falls, but only a batch of its members have a trial in each generation."""
        return cls((size,), np.array([budget], np.int32), batch, *map(np.float32, (size, size, 0)))

    @property
    def masks_trials(self) -> bool:
        return self.batch is None

    def size_at(self, evaluations: Numeric) -> Numeric:
        xp = array_module(self, evaluations)
        lost = self.slope * xp.asarray(evaluations).astype(jnp.float32)
        return xp.maximum(xp.round(self.first - lost), self.last).astype(jnp.int32)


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
