"""The search itself matches SciPy's deferred one."""

import numpy as np
import pytest
from scipy.optimize import NonlinearConstraint
from scipy.stats import mannwhitneyu

from tests.helpers import quick_for

MUTATIONS = ("best1", "best2", "rand1", "rand2", "randtobest1", "currenttobest1")


def sphere(x):
    return float(x @ x)


def same_distribution(solvers, measure, seeds=40, **options):
    options.update(updating="deferred", polish=False, tol=0)
    samples = (
        [measure(solve(sphere, rng=seed, **options)) for seed in range(seeds)] for solve in solvers
    )
    return mannwhitneyu(*samples).pvalue > 0.001


@pytest.mark.parametrize("crossover", ["bin", "exp"])
@pytest.mark.parametrize("mutation", quick_for(MUTATIONS, "best1"))
def test_each_strategy_progresses_as_in_scipy(ours, theirs, mutation, crossover):
    options = {"strategy": mutation + crossover, "bounds": [(-1, 3)] * 6, "popsize": 3}
    assert same_distribution(
        (ours, theirs), lambda result: result.population_energies.mean(), maxiter=15, **options
    )


def test_constraints_are_approached_as_in_scipy(ours, theirs):
    # These two conflict, so it matters that violations are compared one by one.
    narrow = NonlinearConstraint(lambda x: [x[0] + x[1], float(x[0] / 9)], [3, -1], [4, -0.2])
    assert same_distribution(
        (ours, theirs), lambda result: result.population.mean(), 20, maxiter=10, constraints=narrow
    )


@pytest.mark.parametrize(("mutation", "distinct"), [(0.25, 1), ((0.4, 0.2), 8)])
def test_f_is_drawn_once_for_each_generation(ours, mutation, distinct):
    points = []

    def refusing(x):
        points.append(x)
        return float(len(points))

    # No trial survives, so each is 0 + F * (a - b) with a and b from {0, 1}.
    init = np.repeat(np.arange(30) % 2, 2).reshape(30, 2)
    ours(refusing, init=init, mutation=mutation, recombination=1, maxiter=8, polish=False)
    steps = [set(np.abs(trials).round(12)) - {0} for trials in np.reshape(points, (9, 60))[1:]]
    assert all(len(step) == 1 and 0.2 <= min(step) <= 0.4 for step in steps)
    assert len(set().union(*steps)) == distinct


def test_a_callable_strategy(either):
    generator, candidates = np.random.default_rng(0), []

    def strategy(candidate, population, rng=None):
        assert rng is generator and population.shape == (30, 2)
        assert sphere(population[0]) == min(map(sphere, population))
        candidates.append(candidate)
        plus, minus = rng.choice(population, 2, replace=False)
        return population[0] + 0.7 * (plus - minus)

    result = either(
        sphere, bounds=[(1, 3), (-1, 2)], strategy=strategy, rng=generator, tol=1e-4, polish=False
    )
    assert result.x == pytest.approx([1, 0], abs=0.02) and result.population[:, 0].min() >= 1
    assert candidates == list(range(30)) * result.nit
