"""The BBOB suite as problems. An instance is data, so `vmap` takes many at once."""

import functools
from collections.abc import Callable

import jax
import numpy as np

from jaxde import Problem, Real
from jaxde_problems.continuous import bbob_functions as f
from jaxde_problems.continuous.bbob_instances import Instance, make_instance
from jaxde_problems.continuous.solved import SolvedProblem
from jaxde_problems.errors import InputError

_MOST_DIMENSIONS = 640
FUNCTIONS: dict[int, tuple[Callable[..., jax.Array], str]] = {
    1: (f.sphere, "Sphere"),
    2: (f.separable_ellipsoid, "Separable ellipsoid"),
    3: (f.separable_rastrigin, "Separable Rastrigin"),
    4: (f.bueche_rastrigin, "Bueche-Rastrigin"),
    5: (f.linear_slope, "Linear slope"),
    6: (f.attractive_sector, "Attractive sector"),
    7: (f.step_ellipsoid, "Step ellipsoid"),
    8: (f.rosenbrock, "Rosenbrock"),
    9: (f.rotated_rosenbrock, "Rotated Rosenbrock"),
    10: (f.ellipsoid, "Rotated ellipsoid"),
    11: (f.discus, "Discus"),
    12: (f.bent_cigar, "Bent cigar"),
    13: (f.sharp_ridge, "Sharp ridge"),
    14: (f.different_powers, "Different powers"),
    15: (f.rastrigin, "Rotated Rastrigin"),
    16: (f.weierstrass, "Weierstrass"),
    17: (f.schaffer, "Schaffer's F7"),
    18: (f.narrow_schaffer, "Schaffer's F7, ill-conditioned"),
    19: (f.griewank_rosenbrock, "Griewank of Rosenbrock"),
    20: (f.schwefel, "Schwefel"),
    21: (f.gallagher, "Gallagher's 101 peaks"),
    22: (f.gallagher, "Gallagher's 21 peaks"),
    23: (f.katsuura, "Katsuura"),
    24: (f.lunacek, "Lunacek's two Rastrigins"),
}


def build(number: int, dimension: int, instance: int | str, bias: bool) -> Problem:
    if not 2 <= dimension <= _MOST_DIMENSIONS:
        raise InputError(f"BBOB has 2 to {_MOST_DIMENSIONS} dimensions, not {dimension}")
    if not (str(instance).isdecimal() and 1 <= int(instance) <= 100_000):
        raise InputError(f"an instance of BBOB is a number from 1 to 100,000, not {instance!r}")
    data = make_instance(number, int(instance), dimension)
    data = data if bias else data._replace(bias=np.zeros(()))
    return SolvedProblem(
        _biased(FUNCTIONS[number][0]),
        Real(-5, 5, dimension),
        args=(data,),
        optimum=float(data.bias),
        solution=data.solution,
    )


@functools.cache
def _biased(function: Callable[..., jax.Array]) -> Callable[..., jax.Array]:
    @functools.wraps(function)
    def objective(x: jax.Array, instance: Instance) -> jax.Array:
        return function(x, instance) + instance.bias

    return objective
