"""The models behind small budgets, against algebra and SciPy, and the search that they make."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.optimize

import jaxde
from experiments.benchmarks import expensive, expensive_problems
from jaxde.refine.gaussian_process import Kernel, predicted
from jaxde.refine.taylor import Quadratics, fitted
from jaxde.refine.trust_step import trust_step
from tests.helpers import assert_same


def test_a_quadratic_is_recovered_from_scattered_values(x64):
    random = np.random.default_rng(0)
    slopes, roots, points = (random.normal(size=shape) for shape in ((2, 3), (2, 3, 3), (20, 3)))
    truth = Quadratics(slopes, roots + roots.swapaxes(1, 2))
    rises = np.array([*map(truth, points)])
    rises[-1] = np.nan
    found = jax.jit(fitted)(points, rises, np.ones(20, bool), np.zeros((2, 3, 3)))
    jax.tree.map(lambda a, b: np.testing.assert_allclose(a, b, atol=1e-4), found, truth)


@pytest.mark.filterwarnings("ignore:Equality and inequality")
def test_a_step_is_scipys_within_the_radius_and_the_limits(x64):
    for seed in range(8):
        random = np.random.default_rng(seed)
        root, slopes = random.normal(size=(4, 4)), random.normal(size=(3, 4))
        models = Quadratics(slopes, np.stack([root @ root.T + 4 * np.eye(4), *np.zeros((2, 4, 4))]))
        low, high = np.r_[-np.inf, 0.05, [-0.2] * 4], np.r_[-0.02, 0.05, [0.3] * 4]
        limits = scipy.optimize.LinearConstraint(np.r_[slopes[1:], np.eye(4)], low, high)
        best = scipy.optimize.minimize(
            lambda s, models=models: models(s)[0], np.zeros(4), constraints=limits, tol=1e-12
        )
        step = jax.jit(trust_step)(models, np.eye(4), low, high).step
        np.testing.assert_allclose(step, best.x, atol=1e-4)


def test_the_gaussian_process_is_the_textbooks(x64):
    kernels = pytest.importorskip("sklearn.gaussian_process.kernels")
    random, kernel = np.random.default_rng(0), Kernel.first(2)
    x, points = random.random((12, 2)), random.random((5, 2))
    y, usable = np.sin(6 * x[:, :1]), np.arange(12) < 10
    step = jax.jit(lambda kernel: predicted(kernel, x, y, usable, points, np.zeros(2, bool)))
    for _ in range(30):
        kernel = step(kernel)[1]
    *lengths, noise = np.exp(kernel.logarithms)
    matern, found = kernels.Matern(lengths, nu=2.5), step(kernel)[0]
    inverse = np.linalg.inv(matern(x[:10]) + (noise + 1e-7) * np.eye(10))
    level, cross = (inverse @ y[:10]).sum() / inverse.sum(), matern(points, x[:10])
    np.testing.assert_allclose(found.means, level + cross @ inverse @ (y[:10] - level), atol=1e-6)
    np.testing.assert_allclose(found.left, 1 - np.diag(cross @ inverse @ cross.T), atol=1e-6)
    assert lengths[1] > 4 * lengths[0]


def test_a_small_budget_goes_one_design_at_a_time_and_can_be_resumed():
    sizes, (function, space) = [], expensive_problems.exponentials(0)
    objective = jaxde.host(lambda x: sizes.append(len(x)) or [*map(function, x)], vectorized=True)
    result = jaxde.minimize(objective, space, max_evaluations=100)
    assert result.fun < 1e-7 and sizes == [1] * 100 and repr(result.algorithm) == "Surrogate()"
    begun = jaxde.minimize(objective, space, max_evaluations=40, keep_state=True)
    assert_same(jaxde.minimize(objective, space, resume=begun, max_evaluations=100).x, result.x)


@pytest.mark.long
@pytest.mark.parametrize(
    ("make", "budget", "error"),
    [
        (expensive_problems.rosenbrock, 100, 0.66),
        (expensive_problems.log_cosh, 100, 1e-4),
        (expensive_problems.models, 200, 0.005),
        (expensive_problems.materials, 200, 0.1),
        (lambda _: expensive.catalogued("g06"), 60, 1e-6),
    ],
)
def test_few_evaluations_come_close(make, budget, error):
    assert (
        np.median([expensive.least_by_jaxde(make(seed), budget, seed) for seed in range(5)]) < error
    )


@pytest.mark.long
def test_it_works_in_single_precision_under_vmap_and_around_failures():
    def cost(x, centre):
        return jnp.where(x["r"][0] > 3, jnp.nan, ((x["r"] - centre) ** 2).sum() + abs(x["n"] - 3))

    def least(centre):
        space = {"r": jaxde.Real(-5, 5, 2), "n": jaxde.Integer(0, 9), "fixed": jaxde.Real(1, 1)}
        return jaxde.minimize(cost, space, args=(centre,), max_evaluations=120).fun

    assert (jax.jit(jax.vmap(least))(jnp.array([-5.0, 0.3, 2.5])) < 1e-5).all()


@pytest.mark.long
def test_it_travels_from_a_guess_and_takes_many_starts():
    objective = jaxde.host(lambda x: ((x - 300) ** 2).sum(), record=True)
    assert jaxde.minimize(objective, jaxde.Real(guess=[1, 1]), max_evaluations=80).fun < 1e-6
    x0 = np.arange(10.0).reshape(5, 2)
    result = jaxde.minimize(objective, jaxde.Real(0, 500, 2), x0=x0, max_evaluations=40)
    assert (result.evaluated.x[:5] == x0).all() and result.fun < 1e-6


@pytest.mark.long
def test_a_front_of_300_evaluations_is_nearly_whole():
    assert float(expensive.share_of_hypervolume(expensive.AUTO, "zdt1", 300, 2)) > 0.9


@pytest.mark.long
def test_what_ran_encodes_bits_as_the_default_did():
    def cost(x):
        return float((x[0] ** 2).sum() + x[1] @ np.array([1, -2, 3, -4]))

    job = jaxde.host(cost), (jaxde.Real(-1, 1, 2), jaxde.Binary(4))
    whole = jaxde.minimize(*job, max_evaluations=40)
    half = jaxde.minimize(
        *job, max_evaluations=40, keep_state=True, callback=lambda news: news.evaluations >= 15
    )
    again = jaxde.minimize(*job, algorithm=whole.algorithm, max_evaluations=40)
    assert half.evaluations < 40
    assert jaxde.minimize(*job, resume=half).fun == again.fun == whole.fun
