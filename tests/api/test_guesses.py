"""Variables with a guess in place of bounds, good starts, and the different optima of many runs."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxde
from tests.helpers import long

FAR = np.array([3e4, -2e-3, 70.0])


def far_away(x):
    return ((x / FAR - 1) ** 2).sum()


def sphere(x, centre):
    return ((x - centre) ** 2).sum()


@pytest.mark.parametrize(
    ("space", "words"),
    [
        (lambda: [(0, None)], r"no guess.*jaxde.Real\(0, None, guess=1.0\) or x0="),
        (jaxde.Real, "no guess"),
        (lambda: jaxde.Real(0, 1, scale=0.1), "a scale and no guess"),
        (lambda: jaxde.Real(0, None, guess=-1), "the guess"),
        (lambda: jaxde.Real(guess=np.nan), "the guess"),
        (lambda: jaxde.Real(guess=1, scale=0), "scale must be above 0"),
        (lambda: jaxde.Real(0, 9, step=1, guess=1), "a step needs two bounds"),
    ],
)
def test_a_missing_or_bad_guess_is_named(space, words):
    with pytest.raises(ValueError, match=words):
        jaxde.minimize(jnp.sum, space())


@pytest.mark.parametrize(
    "name", ["shade", *map(long, ["auto", "de", "jso", "es", "basin_hopping"])]
)
def test_a_search_begins_at_the_guess_and_travels_far(name):
    options = {"algorithm": getattr(jaxde, name)(), "precision": "double"}
    space = jaxde.Real(guess=np.ones(3))
    assert jaxde.minimize(far_away, space, max_evaluations=1, **options).x.tolist() == [1, 1, 1]
    found = jaxde.minimize(far_away, space, max_evaluations=30_000, **options)
    np.testing.assert_allclose(found.x, FAR, 1e-3)


@pytest.mark.long
def test_scipys_open_bounds_take_their_guess_from_x0():
    centre = np.array([-4.0, 500, -900])
    result = jaxde.minimize(
        sphere, [(0, None), (None, None), (None, 3)], args=(centre,), x0=[1] * 3
    )
    np.testing.assert_allclose(result.x, [0, 500, -900], atol=0.01)


@pytest.mark.long
def test_guesses_go_with_other_variables_and_with_fronts():
    space = {"size": jaxde.Real(0, None, guess=1.0, log=True), "count": jaxde.Integer(0, 9)}
    mixed = jaxde.minimize(lambda x: jnp.log(x["size"] / 1e6) ** 2 + (x["count"] - 4) ** 2, space)
    assert mixed.x["count"] == 4 and mixed.x["size"] == pytest.approx(1e6, 1e-3)
    front = jaxde.pareto(lambda x: (abs(x - 500), abs(x - 700)), jaxde.Real(guess=0.0))
    np.testing.assert_allclose([front.x.min(), front.x.max()], [500, 700], 0.02)


@pytest.mark.long
def test_around_keeps_a_pytree_and_starts_at_it():
    start = {
        "layer": (jnp.full((2, 3), 5.0), jnp.zeros(3)),
        "steps": jnp.arange(2),
        "act": jnp.tanh,
    }

    def loss(p):
        return ((p["layer"][0] - 5.5) ** 2).sum() + (p["act"](p["layer"][1] - 0.2) ** 2).sum()

    result = jaxde.minimize(loss, jaxde.around(start, scale=0.1), max_evaluations=2000)
    assert result.fun < 1e-8 and result.history[0] <= loss(start)
    assert result.x["act"] is jnp.tanh and result.x["steps"].tolist() == [0, 1]


@pytest.mark.long
@pytest.mark.parametrize("name", ["shade", "auto", "es"])
def test_an_objective_that_falls_for_ever_says_so(name):
    def falling(x):
        return (x[1:] ** 2).sum() - x[0]

    options = {"algorithm": getattr(jaxde, name)(), "max_evaluations": 100_000}
    result = jaxde.minimize(falling, jaxde.Real(guess=np.ones(3)), **options)
    assert result.status == jaxde.Status.UNBOUNDED and "without end" in result.message


@pytest.mark.long
@pytest.mark.parametrize(("size", "budget", "runs"), [(300, 20_000, 3), (30, 1_000, 48)])
def test_a_nearer_start_gives_a_better_result(size, budget, runs):
    random = np.random.default_rng(0)
    centre, off = random.uniform(-2, 2, size), random.choice([-1, 1], size)

    def value(x0):
        options = {"max_evaluations": budget, "polish": False, "runs": runs, "x0": x0}
        result = jaxde.minimize(sphere, jaxde.Real(-3, 3, size), args=(centre,), **options)
        return max(np.median(result.fun), 1e-9)

    none, bad, fair, good = map(value, [None, -centre, centre + 0.3 * off, centre + 0.01 * off])
    assert good <= fair <= none and bad < 10 * none


@pytest.mark.long
def test_a_start_spoils_no_run_that_leans_on_the_quadratic_model():
    random = np.random.default_rng(1)
    centre, off = random.uniform(-2, 2, 30), random.choice([-0.3, 0.3], 30)
    options = {"args": (centre,), "max_evaluations": 1000, "polish": False, "runs": 64}
    none, near = (
        jaxde.minimize(sphere, jaxde.Real(-3, 3, 30), x0=x0, **options).fun
        for x0 in (None, centre + off)
    )
    assert (np.quantile(near, [0.1, 0.5, 0.9]) < np.quantile(none, [0.1, 0.5, 0.9])).all()


def runs_at(x, fun, feasible=None, maximize=False):
    fun, zero = np.array(fun, float), np.zeros(np.shape(fun), np.int32)
    feasible = zero == 0 if feasible is None else np.array(feasible)
    counts = zero + 1, zero, zero, zero, zero + 1, fun[..., None], zero[..., None]
    return jaxde.Result(x, fun, feasible, 1.0 - feasible, *counts, maximize)


def test_distinct_keeps_the_best_run_of_each_optimum():
    x = {"at": np.array([[0, 0], [3, 4], [0, 0.1], [0, 0], [9, 9], [7, 7]]), "n": np.arange(6) == 3}
    fun, feasible = [2, 3, 1, 4, 0, np.nan], [True, True, True, True, False, True]
    result = runs_at(x, fun, feasible)
    assert result.distinct(0.5).fun.tolist() == [1, 3, 4]
    assert result.distinct(5).fun.tolist() == [1, 4] and len(result.distinct(0).fun) == 4
    assert runs_at(x, fun, feasible, True).distinct(0.5).fun.tolist() == [4, 3, 2]
    assert result.run(1).distinct(1).x["at"].tolist() == [[3, 4]]
    assert result.run(4).distinct(1).fun.shape == (0,)
    assert jax.tree.map(lambda a: a.reshape(2, 3, *a.shape[1:]), result).distinct(5).fun[1] == 4
    with pytest.raises(ValueError, match="radius"):
        result.distinct(-1)
