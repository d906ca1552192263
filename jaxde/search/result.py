"""What a run, or many, found."""

from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np

from jaxde.arrays import PyTree, array_module, is_traced
from jaxde.branches import without_unused
from jaxde.checks import require_range
from jaxde.debugging import without_guards
from jaxde.evaluation.log import Evaluations
from jaxde.pytree import Pytree, annotation, static
from jaxde.search.base_result import BaseResult
from jaxde.search.labels import described, labelled, named
from jaxde.space import dotted
from jaxde.text import printable

_MOST_NAMES = 30


class Result(BaseResult, Pytree):
    """The best design of a run. With `runs=R`, every array has a leading axis of R.

    Attributes:
        x: The design, with the structure of the space, as the objective gets it.
        fun: Its value, in the problem's own sense. The worst there is, if the run never began.
            With `averaging`, it is the mean of fresh draws.
        feasible: Whether it meets every constraint.
        violation: By how much it misses them, summed.
        evaluations: Evaluations of the objective, restarts and polish included.
        generations: Populations evaluated, the first included.
        restarts: How often the run began again.
        moves: Local-search moves on tours, which use distances and are no evaluations.
        status: A `Status`.
        history: The best feasible value within each of `history_evaluations`; the worst
            infinity until there is one. After the run's end it repeats the last value.
        history_evaluations: Counts of evaluations up to the budget, evenly spaced by default.
        maximize: Whether more is better.
        settings: How the job was set up, in plain data. JAX transformations drop it.
        aux: With `has_aux`, the objective's extra data for `x`.
        observed: With `observe`, what that function returned, at each entry of `history`.
        population: With `keep_state`, a `View` of the last population.
        state: With `keep_state`, what `resume=` goes on from. Its inside is private.
        failures: With `host(on_error="skip")`, how many of the evaluations failed.
        evaluated: With `host(record=True)` or a cache, the `Evaluations` of this process's runs.
            Without, only those of a generation that was cut short. JAX transformations drop it.
        standard_error: With `averaging`, that of `fun`. It is infinite for a single draw.
        gradient_evaluations: How many of the evaluations had derivatives from JAX.
        optimality: With constraints on reals, an `Optimality`: which of them bind, their
            multipliers, and whether `x` is a local optimum.
    """

    x: PyTree
    fun: jax.Array
    feasible: jax.Array
    violation: jax.Array
    evaluations: jax.Array
    generations: jax.Array
    restarts: jax.Array
    moves: jax.Array
    status: jax.Array
    history: jax.Array
    history_evaluations: jax.Array
    maximize: bool = static(default=False)
    settings: dict[str, Any] | None = annotation()
    aux: PyTree = None
    observed: PyTree = None
    population: Any = None
    state: Any = None
    failures: Any = None
    evaluated: Evaluations | None = annotation()
    standard_error: Any = None
    gradient_evaluations: Any = None
    optimality: Any = None

    @without_guards()
    def best(self) -> "Result":
        """The Result of the best run, by the feasibility rules."""
        # NumPy ranks what is concrete, since JAX would round a loaded float64 without x64.
        xp = array_module(self.fun)
        fun, violation = xp.ravel(xp.asarray(self.fun)), xp.ravel(xp.asarray(self.violation))
        signed = -fun if self.maximize else fun
        order = xp.lexsort((signed, violation, xp.where(signed < xp.inf, violation, xp.inf)))
        return self.run(xp.unravel_index(order[0], np.shape(self.fun)))

    @without_guards()
    def distinct(self, radius: float) -> Self:
        """The feasible runs that found different optima, best first.

        A run is left out if a better one has the same discrete values, and reals within `radius`.
        That is a Euclidean distance, in the variables' own units.
        """
        if is_traced(self.fun):
            raise TypeError("the number of optima is not known inside jit; call distinct outside")
        require_range("radius", radius, 0)
        if np.ndim(radius):
            raise ValueError(f"radius must be one number, not of shape {np.shape(radius)}")
        runs = self if np.ndim(self.fun) else jax.tree.map(lambda leaf: leaf[None], self)
        fun = np.asarray(runs.fun)
        signed = np.ravel(-fun if self.maximize else fun)
        usable = np.ravel(runs.feasible) & (signed < np.inf) & (np.ravel(runs.evaluations) > 0)
        order = np.argsort(signed, kind="stable")
        leaves = jax.tree.leaves(without_unused(runs._design))
        designs = [np.asarray(leaf).reshape(fun.size, -1) for leaf in leaves]
        at = np.unravel_index(_apart(designs, order[usable[order]], radius), fun.shape)
        picked = runs.run(at if fun.ndim > 1 else at[0])
        return (
            picked
            if np.ndim(self.fun)
            else picked.replace(settings=self.settings, evaluated=self.evaluated)
        )

    @without_guards()
    def describe(self) -> PyTree:
        """The best run's design in plain Python, with categories by their labels.

        Those are in `settings`. For a result that has lost them, use `Problem.describe`.
        """
        return described(self.best()._design, self.settings or {})

    __repr__ = BaseResult.__repr__  # A dataclass would make its own.

    def _best_values(self) -> np.ndarray:
        return np.where(self.violation == 0, np.asarray(self.fun, float), np.nan)

    def _rows(self) -> tuple[Any, ...]:
        return jax.tree.map(lambda a: a[None], (self._design, self.fun, self.violation, self.aux))

    @without_guards()
    def _summary(self) -> list[tuple[str, str]]:
        best, fun = self.best(), np.asarray(self.fun)
        value = _number(best.fun)
        if best.standard_error is not None:
            value += f" (standard error {float(best.standard_error):.2g})"
        elif (self.settings or {}).get("noisy"):
            value += " (the luckiest draw; averaging=True estimates the value)"
        rows = [("fun", value)]
        if fun.ndim:
            rows = [("runs", " by ".join(f"{n:,}" for n in fun.shape)), ("best", value)]
            usable = fun[np.asarray(self.feasible) & np.isfinite(fun)]
            if usable.size:
                worst = usable.min() if self.maximize else usable.max()
                rows += [("median", _number(np.median(usable))), ("worst", _number(worst))]
        rows += best._variable_rows("best " * bool(fun.ndim))
        if not best.feasible:
            rows.append(("violation", _number(best.violation)))
        if best.optimality is not None and best.optimality.holds:
            binding = [np.ravel(own) for own in jax.tree.leaves(best.optimality.binding)]
            counts = sum(map(np.sum, binding)), sum(map(len, binding))
            bound = "; {} of {} inequalities bind".format(*counts) * bool(counts[1])
            rows.append(("optimality", f"the first-order conditions hold{bound}"))
        return [*rows, ("evaluations", f"{int(best.evaluations):,}"), ("status", self.message)]

    def _variable_rows(self, prefix: str) -> list[tuple[str, str]]:
        settings = self.settings or {}
        return [
            (f"{prefix}x{jax.tree_util.keystr(path)}", _briefly(path, values, settings))
            for path, values in labelled(self._design, settings, unused=False)
        ]


def _apart(designs: list[np.ndarray], order: np.ndarray, radius: float) -> np.ndarray:
    """Those of the rows in `order` that are not near an earlier one which is kept."""
    kept = []
    while len(order):
        kept.append(best := order[0])
        squares = np.zeros(len(order))
        for leaf in designs:
            if jnp.issubdtype(leaf.dtype, jnp.floating):
                squares += ((leaf[order].astype(float) - leaf[best]) ** 2).sum(1)
            else:
                squares[(leaf[order] != leaf[best]).any(1)] = np.nan
        order = order[1:][~(np.sqrt(squares[1:]) <= radius)]
    return np.array(kept, int)


def _briefly(path: Any, values: np.ndarray, settings: dict[str, Any]) -> str:
    if dotted(path) in settings.get("names", {}):
        own = named(path, values, settings)
        items = [f"{name} {own[name]:.4g}" if isinstance(own, dict) else str(name) for name in own]
        shown = items if len(items) <= _MOST_NAMES else [*items[:_MOST_NAMES], "..."]
        return printable(", ".join(shown))
    options: Any = {"precision": 6, "threshold": 12, "formatter": {"object": repr}}
    return " ".join(np.array2string(values, separator=", ", **options).split())


def _number(value: Any) -> str:
    return str(np.asarray(value)[()])
