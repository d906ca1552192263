"""What a `Result` and a `Front` have in common."""

import enum
import html
from typing import TYPE_CHECKING, Any, Self

import jax
import numpy as np

from jaxde.arrays import is_traced
from jaxde.choices import WithDesign
from jaxde.debugging import without_guards


class Status(enum.IntEnum):
    """Why a run ended. `Result.status` holds these numbers."""

    RUNNING = 0
    BUDGET_SPENT = 1
    TARGET_REACHED = 2
    CONVERGED = 3
    NO_FINITE_VALUE = 4
    STOPPED = 5
    TIME_LIMIT = 6
    INTERRUPTED = 7
    PRECISION_LIMIT = 8
    EXHAUSTED = 9
    FAILED = 10
    UNBOUNDED = 11


_MESSAGES = {
    Status.RUNNING: "still running",
    Status.BUDGET_SPENT: "spent the evaluation budget",
    Status.TARGET_REACHED: "reached the target",
    Status.CONVERGED: "converged to the tolerance",
    Status.NO_FINITE_VALUE: "found no finite value",
    Status.STOPPED: "stopped by the callback",
    Status.TIME_LIMIT: "ran out of time",
    Status.INTERRUPTED: "interrupted",
    Status.PRECISION_LIMIT: (
        "stopped where rounding hides the differences between values (remove the objective's "
        "offset, rescale it, or use more precision)"
    ),
    Status.EXHAUSTED: "had no design left to evaluate",
    Status.FAILED: "ended by an error in a function",
    Status.UNBOUNDED: (
        "stopped where the objective keeps improving without end (give the variables bounds, or "
        "add the missing constraint)"
    ),
}
_NOT_OPTIMAL = (
    "ended short of an optimum, as a short step within the constraints does better (raise "
    "max_evaluations, or pass polish=True)"
)


class Outcome(WithDesign):
    """Of one run, or of many along leading axes, which are those of `status`."""

    if TYPE_CHECKING:
        fun: Any
        feasible: Any
        violation: Any
        evaluations: Any
        generations: Any
        moves: Any
        status: Any
        history: Any
        history_evaluations: Any
        maximize: Any
        settings: dict[str, Any] | None
        aux: Any
        observed: Any
        population: Any
        state: Any
        failures: Any
        evaluated: Any

        def replace(self, **changes: Any) -> Self: ...

    @without_guards()
    def run(self, index: Any) -> Self:
        """That of one run, or of those that a slice or an array picks."""
        if not is_traced(index, self.fun):
            np.asarray(self.status)[jax.device_get(index)]  # JAX would clamp a bad index.
        picked, evaluated = jax.tree.map(lambda leaf: leaf[index], self), self.evaluated
        if evaluated is not None and np.ndim(self.status) and not is_traced(index):
            evaluated = evaluated.of_runs(np.arange(len(self.status))[jax.device_get(index)])
        return picked.replace(settings=self.settings, evaluated=evaluated)

    @property
    def algorithm(self) -> Any:
        """What ran, with every choice made. Passed back as `algorithm=`, it gives this result.

        It is None after a JAX transformation, and for a user's class after a file.
        """
        described = (self.settings or {}).get("strategy")
        return described.method() if described and hasattr(described, "method") else None

    def _presented(self) -> Self:
        """As the user is to get it."""
        return self

    def _trimmed(self, entries: int) -> Self:
        """Without the entries of history that only spare a compilation for each budget."""
        first = (slice(None),) * np.ndim(self.status) + (slice(entries),)
        names = "history", "history_evaluations", "observed"
        return self.replace(
            **jax.tree.map(lambda a: a[first], {n: getattr(self, n) for n in names})
        )

    @property
    @without_guards()
    def message(self) -> str:
        """The status in words."""
        codes, counts = np.unique(np.asarray(self.status), return_counts=True)
        infeasible = int(np.sum(~np.asarray(self.feasible) & (np.asarray(self.evaluations) > 0)))
        parts = [(n, _MESSAGES[Status(code)]) for code, n in zip(codes, counts, strict=True)]
        parts += [(infeasible, "found no feasible design")] * bool(infeasible)
        if (optimality := getattr(self, "optimality", None)) and np.any(optimality.fails):
            parts.append((np.sum(optimality.fails), _NOT_OPTIMAL))
        texts = [f"{n} {text}" if np.ndim(self.status) else text for n, text in parts]
        if failures := 0 if self.failures is None else int(np.sum(self.failures)):
            first = (self.settings or {}).get("first_failure")
            texts.append(
                f"{failures:,} of the evaluations failed" + f", first with {first}" * bool(first)
            )
        return "; ".join(texts)

    def __repr__(self) -> str:
        if not self._is_concrete():
            return f"{type(self).__name__}(fun={self.fun!r}, ...)"
        rows = self._summary()
        width = max(len(name) for name, _ in rows)
        lines = (f"  {name:>{width}}: {text}" for name, text in rows)
        return "\n".join([type(self).__name__, *lines])

    def _repr_html_(self) -> str | None:
        if not self._is_concrete():
            return None
        cell = '<tr><th>{}</th><td style="text-align:left">{}</td></tr>'
        rows = (cell.format(html.escape(name), html.escape(text)) for name, text in self._summary())
        return f"<table>{''.join(rows)}</table>"

    def _is_concrete(self) -> bool:
        arrays = all(
            isinstance(leaf, jax.Array | np.ndarray | np.generic) for leaf in jax.tree.leaves(self)
        )
        return (
            arrays
            and not is_traced(self)
            and self.status.dtype == np.int32
            and self.status.size > 0
        )

    def _best_values(self) -> np.ndarray:
        """For each run, the best feasible value of each objective, or NaN."""
        raise NotImplementedError

    def _rows(self) -> tuple[Any, ...]:
        """The `x`, `fun`, `violation` and `aux` of one run, with a row for each design."""
        raise NotImplementedError

    def _summary(self) -> list[tuple[str, str]]:
        raise NotImplementedError
