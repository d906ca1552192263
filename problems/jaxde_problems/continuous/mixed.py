"""Mixed-variable problems made from continuous ones (Lin, Liu, Chen and Zhang 2018, 4.1.1)."""

import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxde import Categorical, Integer, Problem, Pytree, Real
from jaxde.arrays import PyTree
from jaxde_problems.continuous.solved import SolvedProblem
from jaxde_problems.errors import InputError


class Embedding(Pytree):
    """How a mixed design stands for one of the original problem.

    Attributes:
        original: The continuous problem.
        tables: For "ordinal" and "categorical", a row of values for each such variable.
        position: Where each original variable is among the ordinal, categorical and real ones.
    """

    original: Problem
    tables: dict[str, np.ndarray]
    position: np.ndarray

    def decode(self, x: dict[str, jax.Array]) -> PyTree:
        parts = [
            jnp.asarray(table)[np.arange(len(table)), x[kind]]
            for kind in ("ordinal", "categorical")
            if (table := self.tables.get(kind)) is not None
        ]
        flat = jnp.concatenate([*parts, x["real"]] if "real" in x else parts)[self.position]
        variables, structure = _variables(self.original.space)
        ends = np.cumsum([math.prod(variable.shape) for variable in variables])
        pieces = zip(jnp.split(flat, ends[:-1]), variables, strict=True)
        return structure.unflatten(piece.reshape(variable.shape) for piece, variable in pieces)


def objective(x: dict[str, jax.Array], embedding: Embedding, **key: jax.Array) -> jax.Array:
    return embedding.original.objective(embedding.decode(x), *embedding.original.args, **key)


def constraints(x: dict[str, jax.Array], embedding: Any) -> PyTree:
    return embedding.original.constraints(embedding.decode(x), *embedding.original.args)


def equalities(x: dict[str, jax.Array], embedding: Any) -> PyTree:
    return embedding.original.equalities(embedding.decode(x), *embedding.original.args)


class MixedProblem(SolvedProblem):  # type: ignore[misc]
    def describe(self, x: PyTree) -> PyTree:
        """The design of the original problem that `x` stands for."""
        (embedding,) = self.args
        arrays = {kind: jnp.asarray(values) for kind, values in x.items()}
        return embedding.original.describe(embedding.decode(arrays))


def discretize(
    problem: Problem,
    *,
    ordinal: int = 0,
    categorical: int = 0,
    values: int = 100,
    solution: PyTree = None,
    seed: int = 0,
) -> Problem:
    """Restrict some variables of a continuous problem to lists of values, keeping its optimum.

    Each list is evenly spaced between the bounds, but for the value at the optimum. The new space
    is a dict of "ordinal" (indices into sorted lists), "categorical" (into shuffled lists) and
    "real", without those that are empty.

    Args:
        problem: Its space holds only `Real` variables.
        ordinal: How many variables, chosen at random, become ordinal.
        categorical: How many become categorical.
        values: The length of each list.
        solution: The best design. Problems from the catalogue know theirs.
        seed: For the choice of variables and the shuffling.
    """
    variables, structure = _variables(problem.space)
    if not all(isinstance(variable, Real) for variable in variables):
        raise InputError("only a problem whose variables are all Real can be discretized")
    if problem.repair or problem.improve:
        raise InputError("a problem with repair or improve cannot be discretized")
    solution = getattr(problem, "solution", None) if solution is None else solution
    if solution is None:
        raise InputError("pass the best design as solution=, so that the lists can include it")
    given = structure.flatten_up_to(solution)
    if [np.shape(part) for part in given] != [variable.shape for variable in variables]:
        raise InputError("the solution does not have the shape of the space")
    low, high, log, best = np.hstack(
        [
            np.array(np.broadcast_arrays(v.low, v.high, v.log, part), float).reshape(4, -1)
            for v, part in zip(variables, given, strict=True)
        ]
    )
    if not np.all((low <= best) & (best <= high)):
        raise InputError("the solution is outside the bounds")
    if min(ordinal, categorical) < 0 or ordinal + categorical > len(best):
        raise InputError(f"ordinal and categorical must be counts of at most {len(best)} in all")
    if values < 2:
        raise InputError(f"values must be at least 2, not {values}")

    random = np.random.default_rng(seed)
    groups = np.split(random.permutation(len(best)), [ordinal, ordinal + categorical])
    ordered, unordered, real = (np.sort(group) for group in groups)
    space: dict[str, Any] = {}
    tables, mixed_solution = {}, {}
    for kind, chosen in (("ordinal", ordered), ("categorical", unordered)):
        if len(chosen):
            table = np.array([_levels(low[i], high[i], log[i], best[i], values) for i in chosen])
            tables[kind] = table if kind == "ordinal" else random.permuted(table, axis=1)
            mixed_solution[kind] = np.argmax(tables[kind] == best[chosen, None], axis=1)
    if ordinal:
        space["ordinal"] = Integer(0, values - 1, ordinal)
    if categorical:
        space["categorical"] = Categorical(values, categorical)
    if len(real):
        space["real"] = Real(low[real], high[real], log=log[real].all())
        mixed_solution["real"] = best[real]

    position = np.argsort(np.concatenate([ordered, unordered, real])).astype(np.int32)
    return MixedProblem(
        objective,
        space,
        args=(Embedding(problem.replace(name=None, optimum=None), tables, position),),
        constraints=constraints if problem.constraints else None,
        equalities=equalities if problem.equalities else None,
        equality_tolerance=problem.equality_tolerance,
        maximize=problem.maximize,
        noisy=problem.noisy,
        has_aux=problem.has_aux,
        precision=problem.precision,
        objectives=problem.objectives,
        reference=problem.reference,
        name=problem.name and f"{problem.name} ({ordinal} ordinal, {categorical} categorical)",
        optimum=problem.optimum,
        solution=mixed_solution,
    )


def _levels(low: float, high: float, log: bool, best: float, count: int) -> np.ndarray:
    spaced: Any = np.geomspace if log else np.linspace
    grid = spaced(low, high, count - 1)
    if not np.isclose(grid, best, rtol=1e-6, atol=0 if log else 1e-9 * (high - low)).any():
        return np.sort(np.append(grid, best))
    # The optimum is on the grid already, as on a bound. A finer grid keeps the values distinct.
    grid = spaced(low, high, count)
    grid[np.argmin(np.abs(grid - best))] = best
    return grid


def _variables(space: PyTree) -> tuple[list[Any], Any]:
    return jax.tree.flatten(space, lambda node: isinstance(node, Pytree) and hasattr(node, "shape"))
