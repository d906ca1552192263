import jax
import numpy as np
import pytest
import scipy.optimize

from jaxde.refine.projection import project

pytestmark = pytest.mark.usefixtures("x64")

SIZE, COUNT = 5, 9


def limits(seed):
    """Around a point that meets them all: inequalities, ranges, equalities, repeats and bounds."""
    random = np.random.default_rng(seed)
    rows = random.normal(size=(COUNT, SIZE)) * 10 ** random.uniform(-3, 3, (COUNT, 1))
    rows[1], rows[3], rows[4] = -3 * rows[0], rows[2] + rows[5], 0
    rows, inside = np.concatenate([rows, np.eye(SIZE)]), random.normal(size=SIZE)
    below, above = random.uniform(0, 1, (2, len(rows))) * np.linalg.norm(rows, axis=1)
    below[:2] = above[:2] = 0
    below[2:6] = np.inf
    above[2:6] *= seed % 2  # Then several meet in one corner.
    return 5 * random.normal(size=SIZE), rows, rows @ inside - below, rows @ inside + above


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
def test_the_point_and_the_multipliers_meet_the_conditions_of_an_optimum(dtype):
    """They are sufficient, since the problem is convex."""
    cases = [np.stack(part).astype(dtype) for part in zip(*map(limits, range(200)), strict=True)]
    start, rows, low, high = cases
    lengths, error = np.linalg.norm(rows, axis=2) + 1e-30, 3e3 * np.finfo(dtype).eps
    point, multipliers, within = jax.vmap(project)(*cases, error * lengths / 30)
    levels = np.einsum("cij,cj->ci", rows, point)
    under, over = (levels - low) / lengths, (high - levels) / lengths
    assert within.all() and (under > -error).all() and (over > -error).all()
    assert (over[multipliers > 0] < error).all() and (under[multipliers < 0] < error).all()
    moved = np.einsum("ci,cij->cj", multipliers, rows)
    np.testing.assert_allclose(start - moved, point, atol=30 * error)


def test_it_agrees_with_scipy():
    start, rows, low, high = limits(1)
    kept = np.arange(len(rows)) > 0  # SLSQP takes no repeated equality.
    kinds = [
        scipy.optimize.LinearConstraint(rows[n], low[n], high[n]) for n in np.flatnonzero(kept)
    ]
    found = scipy.optimize.minimize(
        lambda x: ((x - start) ** 2).sum(), start, constraints=kinds[:3] + kinds[4:], tol=1e-12
    )
    np.testing.assert_allclose(project(start, rows, low, high, 0 * high).point, found.x, atol=1e-5)


def test_limits_that_cannot_be_met_give_way_and_the_others_hold():
    rows = np.array([[1.0, 0], [1, 1], [1, 0], [0, 1]])
    low, high = np.array([3, -np.inf, -1, -5]), np.array([np.inf, 0, 1, 5])
    point, _, within = project(np.zeros(2), rows, low, high, np.zeros(4))
    assert not within
    np.testing.assert_allclose(point, [1, -1], atol=1e-9)
