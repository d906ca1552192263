"""The usual test functions on their usual boxes, and the selection of Li and Tian (2015)."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import numpy as np

from jaxde import Problem, Real
from jaxde_problems.continuous import functions as f
from jaxde_problems.continuous.solved import SolvedProblem
from jaxde_problems.errors import InputError


class Function(NamedTuple):
    """A function on the box from `-bound` to `bound`, least where each variable is `best`."""

    objective: Callable[..., jax.Array]
    description: str
    bound: float
    best: float = 0.0

    def build(self, dimension: int) -> Problem:
        if self.objective is f.rosenbrock and dimension < 2:
            raise InputError("rosenbrock needs a dimension of at least 2")
        return SolvedProblem(
            self.objective,
            Real(-self.bound, self.bound, dimension),
            noisy=self.objective is f.noisy_quartic,
            optimum=0,
            solution=np.full(dimension, self.best),
        )


CLASSIC = {
    "sphere": Function(f.sphere, "Sum of squares", 100.0),
    "ellipsoid": Function(f.ellipsoid, "Sum of squares with weights from 1 to a million", 100.0),
    "rosenbrock": Function(f.rosenbrock, "A narrow curved valley", 30.0, 1.0),
    "rastrigin": Function(f.rastrigin, "A bowl with a grid of local minima", 5.12),
    "ackley": Function(f.ackley, "A funnel in a rippled plain", 32.0),
    "griewank": Function(f.griewank, "A bowl with coupled ripples", 600.0),
    "schwefel": Function(f.schwefel, "Deep minima far apart", 500.0, f.SCHWEFEL_SOLUTION),
    "weierstrass": Function(f.weierstrass, "Rough at every scale", 0.5),
}

SSDE = {
    "ssde-f1": Function(f.sphere, "Sphere", 100.0),
    "ssde-f2": Function(f.schwefel_2_22, "Schwefel 2.22: sum plus product of magnitudes", 10.0),
    "ssde-f3": Function(f.schwefel_1_2, "Schwefel 1.2: squares of partial sums", 100.0),
    "ssde-f4": Function(f.schwefel_2_21, "Schwefel 2.21: the largest magnitude", 100.0),
    "ssde-f5": Function(f.penalized, "First penalised function", 50.0, -1.0),
    "ssde-f6": Function(f.step, "Step function", 100.0),
    "ssde-f6-smooth": Function(f.smooth_step, "Step function without its floor", 100.0, -0.5),
    "ssde-f7": Function(f.noisy_quartic, "Quartic with uniform noise", 1.28),
    "ssde-f7-noiseless": Function(f.quartic, "Quartic without its noise", 1.28),
    "ssde-f8": CLASSIC["schwefel"]._replace(description="Schwefel 2.26"),
    "ssde-f9": CLASSIC["rastrigin"]._replace(description="Rastrigin"),
    "ssde-f10": CLASSIC["ackley"]._replace(description="Ackley"),
}
