"""The pieces of `auto()`, each against what it is for."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

import jaxde
from jaxde.operators import Fitness
from jaxde.operators.boundary import fold_smoothly, unfold
from jaxde.operators.donors import tournament
from jaxde.operators.rates import bell
from jaxde.operators.selection import ranks

pytestmark = pytest.mark.usefixtures("quick_compiling")

KEYS = jax.random.split(jax.random.key(0), 2000)


def test_the_fold_stays_inside_meets_the_bounds_and_has_an_inverse(x64):
    low, high = jnp.array([-3.0, 1e-3, 2]), jnp.array([5.0, 2e-3, 2])
    points = low + np.linspace(-4, 4, 8001)[:, None] * (high - low + np.array([0, 0, 1]))
    folded = fold_smoothly(points, low, high)
    np.testing.assert_array_equal([folded.min(0), folded.max(0)], [low, high])
    assert (abs(np.diff(folded, axis=0)) <= 1.01 * np.diff(points, axis=0)).all()
    back = jax.vmap(unfold, (0, None, None))(folded, low, high)
    np.testing.assert_allclose(fold_smoothly(back, low, high), folded, 1e-9, 1e-12)


def test_a_tournament_of_k_has_the_mean_rank_of_the_best_of_k():
    def winners(key):
        shuffling, drawing = jax.random.split(key)
        values = jnp.append(jax.random.permutation(shuffling, 50), -jnp.ones(5))  # Five dead rows.
        return values[tournament(drawing, Fitness(values), 50, 4, 12, 3)]

    assert jax.jit(jax.vmap(winners))(KEYS).mean() == pytest.approx(51 / 5 - 1, abs=0.5)


@pytest.mark.parametrize("size", [9, 200])
def test_ranks_are_those_of_a_stable_sort(size):
    value, violation = np.random.default_rng(0).integers(0, 3, (2, size)).astype(np.float32)
    expected = np.argsort(np.lexsort((value, violation)))
    np.testing.assert_array_equal(jax.jit(ranks)(Fitness(value, violation)), expected)


def test_the_cheap_normal_numbers_are_nearly_normal():
    assert stats.kstest(np.asarray(bell(KEYS[0], (50_000,))), "norm").statistic < 0.015


def test_a_rotated_ellipsoid_and_a_separable_rastrigin(x64):
    rotation, scales = stats.ortho_group.rvs(8, random_state=0), np.logspace(0, 3, 8)

    def objective(x, smooth):
        rugged = ((x - 1) ** 2 + 10 - 10 * jnp.cos(2 * jnp.pi * (x - 1))).sum()
        return jnp.where(smooth, ((scales * (rotation @ (x - 1))) ** 2).sum(), rugged)

    for smooth, within in ((1, 8000), (0, 26_000)):
        options = {"args": (smooth,), "runs": 8, "polish": False, "target": 1e-8}
        result = jaxde.minimize(objective, jaxde.Real(-5, 5, 8), **options)
        assert np.median(result.fun) <= 1e-8 and np.median(result.evaluations) <= within
