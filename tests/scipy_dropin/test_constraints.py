"""Constraints, side by side with SciPy."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint, OptimizeResult, rosen
from scipy.sparse import csr_array

pytestmark = pytest.mark.filterwarnings("ignore:delta_grad == 0.0")

HALF_PLANE = LinearConstraint([[1, 1]], -np.inf, 1.9)


def disc(x):
    return x[0] ** 2 + x[1] ** 2


@pytest.mark.parametrize(
    "constraints",
    [
        HALF_PLANE,
        LinearConstraint(csr_array([[1.0, 1.0]]), -np.inf, 1.9),
        Bounds([-1, -1], [0.5, 1]),
        NonlinearConstraint(lambda x: float(disc(x)), 0, 1),
        [NonlinearConstraint(disc, 0, 1), HALF_PLANE],
    ],
)
def test_the_same_optimum_and_fields(ours, theirs, constraints):
    options = {"constraints": constraints, "tol": 1e-6, "polish": False}
    mine, reference = ours(rosen, **options), theirs(rosen, **options)
    assert mine.success and mine.x == pytest.approx(reference.x, abs=1e-3)
    assert mine.keys() == reference.keys()
    assert [part.tolist() for part in mine.constr] == [part.tolist() for part in reference.constr]
    assert mine.maxcv == mine.constr_violation == 0


def test_polish_keeps_to_the_constraints(either):
    result = either(rosen, constraints=NonlinearConstraint(disc, 0, 1), maxiter=3)
    assert result.x == pytest.approx([0.7864, 0.6177], abs=1e-3) and result.maxcv == 0


@pytest.mark.parametrize("vectorized", [False, True])
def test_the_objective_never_sees_an_infeasible_design(either, vectorized):
    radii = []

    def logged(x):
        radii.append(disc(x))
        return rosen(x)

    inside = NonlinearConstraint(lambda x: np.array([disc(x)]), 0, 2)
    result = either(
        logged,
        constraints=inside,
        vectorized=vectorized,
        updating="deferred",
        polish=False,
        maxiter=1,
    )
    assert np.hstack(radii).max() <= 2 and result.nfev == len(radii) < 60
    assert (np.isinf(result.population_energies) == (disc(result.population.T) > 2)).all()


def test_a_compiled_objective_does_not_either(ours):
    radii = []

    @jax.jit
    def logged(x):
        jax.debug.callback(radii.append, disc(x))
        return jnp.sum(x)

    result = ours(logged, constraints=NonlinearConstraint(disc, 0, 1), polish=False, tol=1e-6)
    jax.effects_barrier()
    assert result.fun == pytest.approx(-(2**0.5), abs=1e-5) and np.max(radii) <= 1
    assert result.nfev < 30 * (result.nit + 1)


def test_an_impossible_constraint_gives_the_least_violation(either):
    with pytest.warns(UserWarning, match="didn't find a solution satisfying the constraints"):
        result = either(
            rosen,
            constraints=LinearConstraint([[1, 0]], 3, np.inf),
            maxiter=40,
            polish=lambda function, x, **options: OptimizeResult(fun=np.inf),
        )
    assert not result.success and result.fun == np.inf
    assert result.maxcv == pytest.approx(1, abs=1e-3)
    message = f"The solution does not satisfy the constraints, MAXCV = {result.maxcv}"
    assert result.message == message


def test_a_nan_constraint_is_violated(ours):
    holed = NonlinearConstraint(lambda x: np.nan if x[0] > 0 else 0.0, -1, 1)
    assert ours(rosen, constraints=holed, polish=False).x == pytest.approx([0, 0], abs=0.1)
