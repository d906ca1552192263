"""L-BFGS, basin hopping, and the turns that the default gives them."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxde
from experiments.benchmarks.clusters import CLUSTERS, GAP, energy
from jaxde.refine.lbfgs import Curvature

long = pytest.mark.long


def himmelblau(x):
    return (x[0] ** 2 + x[1] - 11) ** 2 + (x[0] + x[1] ** 2 - 7) ** 2


def test_the_compact_form_is_the_bfgs_matrix_of_the_latest_pairs(x64):
    random, size = np.random.default_rng(0), 3
    root = random.normal(size=(size, size))
    steps, gradient = random.normal(size=(9, size)), random.normal(size=size)
    pairs, curvature = [(s, root @ root.T @ s + s**3) for s in steps], Curvature.blank(size)
    for pair in pairs:
        curvature, _ = curvature.with_pair(*map(jnp.array, pair), jnp.bool(True))
    inverse = np.eye(size) * (pairs[-1][0] @ pairs[-1][1]) / (pairs[-1][1] ** 2).sum()
    for step, change in pairs[-len(curvature.steps) :]:
        turn = np.eye(size) - np.outer(step, change) / (step @ change)
        inverse = turn @ inverse @ turn.T + np.outer(step, step) / (step @ change)
    np.testing.assert_allclose(curvature.newton_step(jnp.array(gradient)), -inverse @ gradient)


@pytest.mark.parametrize("name", ["basin_hopping", pytest.param("auto", marks=long)])
def test_thirteen_atoms_make_an_icosahedron(name):
    reach, least, _, _ = CLUSTERS[13]
    options = {"algorithm": getattr(jaxde, name)(), "max_evaluations": 20_000}
    result = jaxde.minimize(
        energy, jaxde.Real(-reach, reach, (13, 3)), target=least + GAP, **options
    )
    assert result.fun == pytest.approx(least, abs=GAP) and result.gradient_evaluations > 0


@long
def test_every_call_of_a_host_function_is_counted_and_within_bounds():
    calls = []

    def bumpy(x):
        calls.append(x)
        return ((x - 2) ** 2 - 3 * np.cos(4 * (x - 2))).sum()

    options = {"algorithm": jaxde.basin_hopping(), "max_evaluations": 3000}
    result = jaxde.minimize(jaxde.host(bumpy), [(-5, 2), (-5, 5)], **options)
    assert len(calls) == result.evaluations == 3000 and result.gradient_evaluations == 0
    assert result.fun == pytest.approx(-6) and np.max(calls, 0)[0] == 2 and np.min(calls) >= -5


@long
def test_hopping_keeps_to_constraints():
    options = {"algorithm": jaxde.basin_hopping(), "max_evaluations": 2000}
    result = jaxde.minimize(himmelblau, [(-5, 5)] * 2, constraints=lambda x: x + 1, **options)
    np.testing.assert_allclose(result.x, [-3.779310, -3.283186], 1e-4)


@long
def test_local_descents_find_each_of_four_optima():
    options = {"algorithm": jaxde.strategies.LBFGS(), "runs": 64, "max_evaluations": 200}
    optima = jaxde.minimize(himmelblau, [(-5, 5)] * 2, **options).distinct(0.1)
    assert sorted(np.sign(optima.x).tolist()) == [[-1, -1], [-1, 1], [1, -1], [1, 1]]
    assert (optima.fun < 1e-8).all()


@long
@pytest.mark.parametrize("kind", ["ripples", "stairs", "misleading"])
def test_a_useless_gradient_takes_little_of_the_budget(kind):
    def rugged(x):
        if kind == "misleading":
            return jax.lax.stop_gradient((x**2).sum() - jnp.sin(9 * x).sum()) + jnp.sin(9 * x).sum()
        return (jnp.floor(9 * x) ** 2 if kind == "stairs" else x**2 + jnp.sin(3e3 * x)).sum()

    result = jaxde.minimize(rugged, jaxde.Real(-4, 5, 10), runs=4)
    assert (result.gradient_evaluations <= 0.05 * result.settings["max_evaluations"]).all()
