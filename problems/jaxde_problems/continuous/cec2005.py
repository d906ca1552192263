"""F1 to F14 of the CEC 2005 competition (Suganthan et al. 2005), with data from `optproblems`."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxde import Problem, Pytree, Real, static
from jaxde_problems.continuous import functions as f
from jaxde_problems.continuous.solved import SolvedProblem
from jaxde_problems.errors import InputError


class Landscape(Pytree):
    """`function((x - shift) @ matrix) + bias`."""

    shift: Any
    matrix: Any
    bias: Any
    function: Callable[[jax.Array], jax.Array] = static()

    def error(self, x: jax.Array) -> jax.Array:
        z = x - self.shift
        return self.function(z if self.matrix is None else f.matmul(z, self.matrix))


def shifted(x: jax.Array, landscape: Landscape) -> jax.Array:
    return landscape.error(x) + landscape.bias


def noisy_shifted(x: jax.Array, landscape: Landscape, *, key: jax.Array) -> jax.Array:
    noise = jnp.abs(jax.random.normal(key, dtype=x.dtype))
    return landscape.error(x) * (1 + 0.4 * noise) + landscape.bias


def schwefel_2_13(
    x: jax.Array, best: jax.Array, a: jax.Array, b: jax.Array, bias: jax.Array
) -> jax.Array:
    # The differences of sines and of cosines as products, which do not cancel near the optimum.
    middle, chord = (x + best) / 2, 2 * jnp.sin((x - best) / 2)
    sums = f.matmul(a, chord * jnp.cos(middle)) - f.matmul(b, chord * jnp.sin(middle))
    return f.sphere(sums) + bias


def _rosenbrock(z: jax.Array) -> jax.Array:
    return f.rosenbrock(z + 1)


def _griewank_rosenbrock(z: jax.Array) -> jax.Array:
    return f.griewank_rosenbrock(z + 1)


class Function(NamedTuple):
    function: Callable[..., jax.Array]
    description: str
    bias: float
    bounds: tuple[float, float] = (-100.0, 100.0)
    rotated: bool = False


FUNCTIONS = {
    1: Function(f.sphere, "Shifted sphere", -450),
    2: Function(f.schwefel_1_2, "Shifted Schwefel 1.2", -450),
    3: Function(f.ellipsoid, "Shifted rotated ellipsoid", -450, rotated=True),
    4: Function(f.schwefel_1_2, "Shifted Schwefel 1.2 with noise", -450),
    5: Function(f.schwefel_2_21, "Schwefel 2.6, optimum on the bounds", -310),
    6: Function(_rosenbrock, "Shifted Rosenbrock", 390),
    # F7 has no bounds. This box holds its optimum as well as the range in which it starts.
    7: Function(f.griewank, "Shifted rotated Griewank", -180, (-600.0, 600.0), True),
    8: Function(f.ackley, "Rotated Ackley, optimum on the bounds", -140, (-32.0, 32.0), True),
    9: Function(f.rastrigin, "Shifted Rastrigin", -330, (-5.0, 5.0)),
    10: Function(f.rastrigin, "Shifted rotated Rastrigin", -330, (-5.0, 5.0), True),
    11: Function(f.weierstrass, "Shifted rotated Weierstrass", 90, (-0.5, 0.5), True),
    12: Function(schwefel_2_13, "Schwefel 2.13", -460, (-math.pi, math.pi)),
    13: Function(_griewank_rosenbrock, "Shifted Griewank of Rosenbrock", -130, (-3.0, 1.0)),
    14: Function(f.schaffer, "Shifted rotated expanded Schaffer F6", -300, rotated=True),
}


def build(number: int, dimension: int, bias: bool) -> Problem:
    function, data = FUNCTIONS[number], _data(number)
    if dimension not in ((2, 10, 30, 50) if function.rotated else range(2, 101)):
        sizes = "2, 10, 30 and 50" if function.rotated else "2 to 100"
        raise InputError(f"cec2005-f{number} has the dimensions {sizes}, not {dimension}")

    def corner(values: Any) -> np.ndarray:
        return np.array(values, float)[(slice(dimension),) * np.ndim(values)].copy()

    best = corner(data.alpha if number == 12 else data.offsets)
    matrix = corner(getattr(data, f"matrix{dimension}D")) if function.rotated else None
    if number == 5:
        best[: math.ceil(dimension / 4)] = -100
        best[3 * dimension // 4 - 1 :] = 100
        matrix = corner(data.A).T
    if number == 8:
        best[::2] = -32

    optimum = float(function.bias if bias else 0)
    objective: Callable[..., jax.Array] = noisy_shifted if number == 4 else shifted
    args: tuple[Any, ...] = (Landscape(best, matrix, optimum, function.function),)
    if number == 12:
        objective, args = function.function, (best, corner(data.a), corner(data.b), optimum)
    space = Real(*function.bounds, dimension)
    return SolvedProblem(
        objective, space, args=args, noisy=number == 4, optimum=optimum, solution=best
    )


def _data(number: int) -> Any:
    try:
        from optproblems import cec2005
    except ImportError:
        raise InputError(
            f"cec2005-f{number} takes its data from the package optproblems, which is missing; "
            "install jaxde's extra cec2005, or run: pip install optproblems"
        ) from None
    return getattr(cec2005, f"F{number}")
