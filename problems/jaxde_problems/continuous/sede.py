"""The integer programs on which Deng, Liang, Zhao, Yang and Deng test SEDE.

They are worked out in floats: far from the optimum several pass 2^31, and near it floats are exact.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxde import Integer, Problem
from jaxde_problems.continuous import functions
from jaxde_problems.continuous.solved import SolvedProblem

_LINEAR = (15, 27, 36, 18, 12)
_QUADRATIC = (
    (35, -20, -10, 32, -10),
    (-20, 40, -6, -31, 32),
    (-10, -6, 11, -6, -10),
    (32, -31, -6, 38, -20),
    (-10, 32, -10, -20, 31),
)


def f1(x: jax.Array) -> jax.Array:
    return jnp.sum(jnp.abs(x.astype(float)))


def f2(x: jax.Array) -> jax.Array:
    return functions.sphere(x.astype(float))


def f3(x: jax.Array) -> jax.Array:
    quadratic = functions.matmul(jnp.array(_QUADRATIC, float), x.astype(float))
    return jnp.sum((quadratic - jnp.array(_LINEAR, float)) * x)


def f4(x: jax.Array) -> jax.Array:
    x1, x2 = x.astype(float)
    return (x1**2 + x2 - 11) ** 2 + (x1 + x2**2 - 7) ** 2


def f5(x: jax.Array) -> jax.Array:
    x1, x2 = x.astype(float)
    return (9 * x1**2 + 2 * x2**2 - 11) ** 2 + (3 * x1 + 4 * x2**2 - 7) ** 2


def f6(x: jax.Array) -> jax.Array:
    return functions.rosenbrock(x.astype(float))


def f7(x: jax.Array) -> jax.Array:
    x1, x2, x3, x4 = x.astype(float)
    return (x1 + 10 * x2) ** 2 + 5 * (x3 - x4) ** 2 + (x2 - 2 * x3) ** 4 + 10 * (x1 - x4) ** 4


class Function(NamedTuple):
    objective: Callable[[jax.Array], jax.Array]
    description: str
    solution: tuple[int, ...]
    optimum: int = 0
    resizable: bool = False

    @property
    def dimension(self) -> int:
        return len(self.solution)

    def build(self, bound: int, dimension: int | None = None) -> Problem:
        solution = np.resize(self.solution, dimension or self.dimension)
        space = Integer(-bound, bound, len(solution))
        if solution.max() > bound:
            return Problem(self.objective, space)
        return SolvedProblem(self.objective, space, optimum=self.optimum, solution=solution)


FUNCTIONS = {
    "sede-f1": Function(f1, "Sum of magnitudes", (0,) * 10, resizable=True),
    "sede-f2": Function(f2, "Sum of squares", (0,) * 10, resizable=True),
    "sede-f3": Function(f3, "A coupled quadratic", (0, 11, 22, 16, 6), -737),
    "sede-f4": Function(f4, "Himmelblau", (3, 2)),
    "sede-f5": Function(f5, "Two squared quadratics", (1, 1)),
    "sede-f6": Function(f6, "Rosenbrock", (1, 1)),
    "sede-f7": Function(f7, "Powell", (0, 0, 0, 0)),
}
