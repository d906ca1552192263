"""The runs of one algorithm on one problem, sorted by how they turned out."""

import math
import statistics
from collections.abc import Sequence
from typing import Any

import jax
import numpy as np

from jaxde.arrays import PyTree
from jaxde.search.result import Result
from jaxde.search.status import Status
from jaxde.study.ties import rounding, tied_ranks

CUT_SHORT = (Status.INTERRUPTED, Status.STOPPED, Status.TIME_LIMIT, Status.FAILED, Status.RUNNING)
OUTCOMES = ("feasible", "infeasible", "non-finite", "not begun")
FEASIBLE, INFEASIBLE, NON_FINITE, NOT_BEGUN = range(4)


class Sample:
    """A Result in NumPy, with one axis of runs. Times `sign`, less is always better."""

    def __init__(self, result: Result):
        if not isinstance(result, Result):
            raise TypeError(f"expected a jaxde.Result, not a {type(result).__name__}")
        if (axes := np.ndim(result.fun)) > 1 or not np.size(result.fun):
            raise ValueError(
                f"the result has the shape {np.shape(result.fun)}, not one axis of runs; "
                "pick a part with result.run(index)"
            )
        self.settings = result.settings or {}
        self.sign = -1 if result.maximize else 1
        self.runs = runs = jax.tree.map(lambda a: np.asarray(a)[() if axes else None], result)
        finite = np.isfinite(runs.fun) & (runs.status != Status.NO_FINITE_VALUE)
        # An objective that is spared infeasible designs has no value for them.
        if self.settings.get("feasible_only"):
            finite |= ~runs.feasible & np.isfinite(runs.violation)
        self.outcome = np.select(
            [runs.evaluations == 0, ~finite, ~runs.feasible], [NOT_BEGUN, NON_FINITE, INFEASIBLE]
        )
        self.usable, self.begun = self.outcome == FEASIBLE, self.outcome != NOT_BEGUN
        self.values = runs.fun[self.usable]
        self.unfinished = int(np.isin(runs.status, CUT_SHORT).sum())

    def __len__(self) -> int:
        return len(self.outcome)

    def count(self, outcome: int) -> int:
        return int((self.outcome == outcome).sum())

    @property
    def stopped(self) -> Status | None:
        """Why some runs were cut short, if any were."""
        return cut_short(self.runs.status)

    @property
    def best(self) -> int | None:
        """The number of the best run, unless none began."""
        return int(np.argmin(pooled_ranks([self], exact=True)[0])) if self.begun.any() else None

    def design(self, run: int) -> PyTree:
        return jax.tree.map(lambda leaf: leaf[run], self.runs._design)

    def value_list(self) -> list[Any]:
        """Each run's value, or None if it has no finite one."""
        pairs = zip(self.runs.fun.tolist(), self.outcome, strict=True)
        return [
            value if outcome < NON_FINITE and math.isfinite(value) else None
            for value, outcome in pairs
        ]

    def status_list(self) -> list[str]:
        return [Status(status).name.lower() for status in self.runs.status]

    def mean_of(self, counts: np.ndarray) -> float | None:
        return float(counts[self.begun].mean()) if self.begun.any() else None

    def summary(self) -> dict[str, Any]:
        # `statistics` sums exactly: equal values have no spread, and 1e-200 does not underflow.
        values = np.sort(self.values)[:: self.sign].tolist()
        return {
            "runs": len(self),
            "best": values[0] if values else None,
            "mean": float(statistics.mean(values)) if values else None,
            "median": statistics.median(values) if values else None,
            "std": statistics.stdev(values) if len(values) > 1 else None,
            "worst": values[-1] if values else None,
            "infeasible": self.count(INFEASIBLE),
            "non_finite": self.count(NON_FINITE),
            "unfinished": self.unfinished,
        }

    def evaluations_to(self, target: float) -> np.ndarray:
        """By when each run is known to have reached the target; infinity if it did not."""
        runs = self.runs
        with np.errstate(over="ignore"):  # A Python float takes the precision of the array.
            arrived = self.usable & (self.sign * runs.fun <= self.sign * float(target))
            there = self.sign * runs.history <= self.sign * float(target)
        first = np.where(there, runs.history_evaluations, np.inf).min(axis=1)
        return np.where(arrived, np.minimum(first, runs.evaluations), np.inf)


def cut_short(statuses: Any) -> Status | None:
    return next((status for status in CUT_SHORT if status in np.asarray(statuses)), None)


def pooled_ranks(samples: Sequence[Sample], exact: bool = False) -> list[np.ndarray]:
    """Numbers that order all runs: feasible by value, infeasible by violation, then the rest.

    Unless `exact`, values that differ by rounding tie.
    """
    outcome = np.concatenate([sample.outcome for sample in samples])
    values = np.concatenate([sample.sign * sample.runs.fun for sample in samples])
    violations = np.concatenate([sample.runs.violation for sample in samples])
    ranks = outcome * len(outcome)
    for kind, name, measure in ((FEASIBLE, "fun", values), (INFEASIBLE, "violation", violations)):
        share = 0 if exact else rounding(getattr(sample.runs, name) for sample in samples)
        ranks[outcome == kind] += tied_ranks(measure[outcome == kind], share)
    return np.split(ranks, np.cumsum([len(sample) for sample in samples[:-1]], dtype=int))
