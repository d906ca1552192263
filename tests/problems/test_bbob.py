"""BBOB, against the C++ of IOHexperimenter."""

import ioh
import jax
import numpy as np
import pytest

from jaxde_problems import InputError, load


@pytest.mark.parametrize("number", range(1, 25))
def test_values_and_optima_are_those_of_ioh(number, x64):
    rng = np.random.default_rng(number)
    for size, instance in [(2, 1), (11, 37)]:
        problem = load(f"bbob-f{number}:{size}", instance=instance)
        theirs = ioh.get_problem(number, instance, size)
        near = problem.solution + np.array([[0], [1e-3]]) * rng.normal(size=(2, size))
        x = np.vstack([near, rng.uniform(-5, 5, (20, size))])
        values = jax.jit(jax.vmap(problem.objective, (0, None)))(x, *problem.args)
        np.testing.assert_allclose(values, theirs(x.tolist()), 1e-8, 1e-8)
        assert problem.optimum == theirs.optimum.y == pytest.approx(float(values[0]), abs=1e-8)


@pytest.mark.parametrize("options", [{"dimension": 1}, {"instance": 0}, {"instance": "first"}])
def test_what_the_suite_lacks(options):
    with pytest.raises(InputError, match="BBOB"):
        load("bbob-f1", **options)
