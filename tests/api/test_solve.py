"""The front door, on the small inputs where optimisers tend to fail their users."""

import subprocess
import sys
import types

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxde
from jaxde import Real, Status
from tests.helpers import long, quick_for

DE = jaxde.de(population_size=20)
NAN, INF = np.nan, np.inf


def sphere(x):
    return (x**2).sum()


def patchy(x, outside, radius):
    """(x - 1)^2 within the radius of 1, which is under a tenth of the space."""
    return jnp.where(sphere(x - 1) < radius**2, sphere(x - 1), outside)


@pytest.mark.parametrize(
    "name",
    quick_for(
        ["de", "sede", "ssde", "sade", "jade", "shade", "jso", "lsrtde", "auto"], "de", "auto"
    ),
)
def test_nan_and_infinity_never_win(name):
    algorithm = jaxde.auto() if name == "auto" else getattr(jaxde, name)(population_size=12)

    def solve(*args):
        return jaxde.minimize(
            patchy, Real(-3, 3, 2), args=args, algorithm=algorithm, max_evaluations=1800
        )

    for outside in (NAN, INF):
        np.testing.assert_allclose(solve(outside, 1.0).x, 1, atol=0.05)
        nothing = solve(outside, 0.0)
        assert nothing.status == Status.NO_FINITE_VALUE
        assert "no finite value" in nothing.message
        np.testing.assert_equal(float(nothing.fun), outside)


@pytest.mark.long
def test_all_variables_fixed():
    space = (
        Real(0.1, 0.1),
        Real(7, 7, log=True),
        jaxde.Integer(4, 4),
        jaxde.Categorical(["a"]),
        jaxde.Tour(1),
    )
    result = jaxde.minimize(lambda x: x[0] + x[1] + x[2], space, max_evaluations=300)
    assert [value.tolist() for value in result.x] == [np.float32(0.1), 7, 4, 0, [0]]
    assert result.fun == pytest.approx(11.1)


def test_x0_at_the_optimum_is_never_lost():
    result = jaxde.minimize(
        lambda x: abs(x - 0.37), Real(1e-9, 9, log=True), x0=0.37, algorithm=DE, max_evaluations=100
    )
    assert result.fun == 0


@pytest.mark.parametrize(("algorithm", "budget"), [(DE, 1003), (DE, 7), long(None, 1003)])
def test_calls_equal_evaluations(algorithm, budget):
    calls = []

    def counted(x):
        jax.debug.callback(calls.append, x)
        return sphere(x)

    result = jaxde.minimize(counted, Real(-1, 1, 3), algorithm=algorithm, max_evaluations=budget)
    jax.effects_barrier()
    assert len(calls) == result.evaluations <= budget
    assert algorithm is None or len(calls) == budget
    assert result.fun == pytest.approx(min(map(sphere, calls)))


def signed(x, sign):
    return sign * x


def test_both_ends_of_an_integer_range_are_reached():
    ends = [
        jaxde.minimize(signed, jaxde.Integer(0, 3), args=(sign,), algorithm=DE).x
        for sign in (1, -1)
    ]
    assert ends == [0, 3]


def test_whole_values_stay_exact_beyond_float32():
    problem = jaxde.Problem(lambda bits: 2**30 + bits.sum(), jaxde.Binary(12), maximize=True)
    result = jaxde.solve(problem, jaxde.bede(), target=2**30 + 12)
    assert (int(result.fun), result.status) == (2**30 + 12, Status.TARGET_REACHED)
    assert result.evaluations < 2000


@pytest.mark.long
def test_impossible_constraints_give_the_least_violating_point():
    result = jaxde.minimize(
        lambda x: x, Real(0, 1), constraints=lambda x: 2 - x, max_evaluations=1500
    )
    assert not result.feasible
    assert (result.x, result.violation) == pytest.approx((1, 1), abs=1e-4)
    assert "no feasible" in result.message
    assert np.isinf(result.history).all()


@pytest.mark.long
def test_equalities_and_inequalities_together(x64):
    result = jaxde.minimize(
        jnp.sum,
        Real(-2, 2, 3),
        constraints=lambda x: {"floor": -x[2]},
        equalities=lambda x: sphere(x) - 2,
        runs=20,
    )
    assert result.feasible.all()
    assert np.mean(abs(result.fun + 2) < 1e-3) >= 0.8


def test_repaired_designs_are_kept_and_improve_needs_local_search():
    problem = jaxde.Problem(
        jnp.sum,
        jaxde.Binary(40),
        repair=lambda x: x.at[:3].set(1),
        improve=lambda x: x.at[3:].set(0),
    )
    plain, searched = (
        jaxde.solve(problem, DE, max_evaluations=30, local_search=on) for on in (False, True)
    )
    assert plain.x[:3].all()
    assert plain.fun == plain.x.sum() > 3
    assert searched.fun == 3


def test_each_noisy_evaluation_gets_a_fresh_key():
    seen = []

    def noise(x, key):
        value = jax.random.uniform(key)
        jax.debug.callback(seen.append, jax.random.key_data(key))
        return value

    jaxde.minimize(noise, Real(0, 1), noisy=True, algorithm=DE, max_evaluations=110, runs=2)
    jax.effects_barrier()
    assert len(np.unique(seen, axis=0)) == 220


def offset_sphere(x, offset):
    return sphere(x) + offset


def test_an_offset_does_not_fool_the_tolerance(x64):
    plain, shifted = (
        jaxde.minimize(offset_sphere, Real(-5, 5, 3), args=(offset,), algorithm=DE, tolerance=1e-4)
        for offset in (0.0, 1e6)
    )
    assert plain.status == shifted.status == Status.CONVERGED
    assert plain.evaluations == shifted.evaluations < 5000
    assert sphere(shifted.x) < 1e-4


def trap(x):
    """A wide basin of depth 0 at -2, and a narrow one of depth -1 at 3."""
    return jnp.minimum(sphere(x + 2), 4 * sphere(x - 3) - 1)


@pytest.mark.long
def test_restarts_escape_a_trap_in_each_run_on_its_own(x64):
    options = {
        "algorithm": jaxde.de("best/1", population_size=10, f=0.9),
        "max_evaluations": 12_000,
    }
    stuck = jaxde.minimize(trap, Real(-4, 4, 2), runs=16, **options)
    freed = jaxde.minimize(trap, Real(-4, 4, 2), runs=16, restarts=True, **options)
    assert (stuck.fun < -0.9).mean() < 0.6
    assert (freed.fun < -0.9).mean() > 0.9
    assert (freed.evaluations == 12_000).all()
    assert len(set(freed.restarts.tolist())) > 1
    alone = jaxde.minimize(
        trap, Real(-4, 4, 2), key=jax.random.fold_in(jax.random.key(0), 5), restarts=True, **options
    )
    np.testing.assert_allclose(alone.history[:10], freed.history[5, :10], atol=1e-9)


@pytest.mark.long
def test_a_seed_gives_the_same_run_in_another_process():
    script = """
import jaxde
space, de = jaxde.Real(-1, 1, 3), jaxde.de()
print(jaxde.minimize(lambda x: (x**2).sum(), space, algorithm=de, max_evaluations=90).x.tolist())
"""
    there = subprocess.run(
        [sys.executable, "-c", script], check=True, capture_output=True, text=True
    )
    first, second, third, large = (
        jaxde.minimize(
            sphere, Real(-1, 1, 3), algorithm=jaxde.de(), max_evaluations=90, key=key
        ).x.tolist()
        for key in (0, 1, jax.random.PRNGKey(0), 2**32)
    )
    assert str(first) == there.stdout.strip()
    assert second != first == third != large


@pytest.mark.parametrize(
    ("objective", "error", "remedy"),
    [
        (lambda x: x, ValueError, "one number"),
        (lambda x: (x[0], x[1]), ValueError, "one number"),
        (lambda x: None, TypeError, "return statement"),
        (lambda x: x[0] * 1j, TypeError, "real number"),
        (lambda x: np.linalg.norm(x), TypeError, r"jaxde\.host"),
        (lambda x: 1.0 if x[0] > 0 else 2.0, TypeError, r"jaxde\.host"),
        (lambda x: float(x[0]), TypeError, r"jaxde\.host"),
    ],
)
def test_a_bad_objective_gets_a_remedy(objective, error, remedy):
    with pytest.raises(error, match=remedy):
        jaxde.minimize(objective, Real(0, 1, 2))


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"runs": 0}, "runs must be at least 1"),
        ({"max_evaluations": 2.5}, "whole number"),
        ({"algorithm": "de"}, r"jaxde\.de\(\)"),
        ({"algorithm": jaxde.de}, r"jaxde\.de\(\)"),
        ({"algorithm": jaxde.de(f=np.array([0.1, 0.2]))}, "vmap"),
        ({"key": "zero"}, "JAX key"),
        ({"args": np.ones(3)}, "tuple"),
        ({"args": (np.array([2**40]),)}, "overflows"),
        ({"seed": 1}, "key=1"),
        ({"target": NAN}, "target"),
        ({"tolerance": -1}, "tolerance"),
        ({"polish": "yes"}, "optax"),
        ({"time_limit": -1}, "time_limit"),
        ({"constraints": lambda x: x > 0}, "not a bool"),
        ({"repair": lambda x: x[:1]}, "shaped like x"),
        ({"runs": 10**9}, "fewer runs"),
        ({"algorithm": jaxde.de(population_size=10**9)}, "smaller population_size"),
    ],
)
def test_a_bad_option_is_named(options, cause):
    with pytest.raises((ValueError, TypeError, MemoryError), match=cause):
        jaxde.minimize(sphere, Real(0, 1, 2), **options)


def test_args_may_hold_anything():
    def objective(x, mode, table, function):
        return function(x - table[mode])

    result = jaxde.minimize(
        objective, Real(0, 5), args=("b", {"a": 1.0, "b": 2.0}, jnp.abs), algorithm=DE
    )
    assert result.x == pytest.approx(2)


def test_a_result_picks_its_best_run_and_prints():
    problem = jaxde.Problem(
        lambda x: x["<b>"], {"<b>": Real(0, 1)}, maximize=True, constraints=lambda x: x["<b>"] - 0.4
    )
    result = jaxde.solve(problem, jaxde.de(population_size=4), max_evaluations=4, runs=40)
    assert 0 < result.feasible.sum() < 40
    assert result.best().fun == result.fun[result.feasible].max()
    assert result.best().best().settings["runs"] == 40
    assert "found no feasible design" in repr(result)
    assert "<b>" not in result._repr_html_()
    with pytest.raises(IndexError):
        result.run(40)


def test_setting_an_attribute_of_an_argument_is_noticed():
    def objective(x, settings):
        return (x - settings.centre) ** 2

    settings = types.SimpleNamespace()
    for settings.centre in (1.0, 3.0):
        result = jaxde.minimize(objective, Real(-5, 5), args=(settings,), algorithm=DE)
        assert result.x == pytest.approx(settings.centre)


def test_unsigned_values_and_targets_do_not_wrap():
    problem = jaxde.Problem(
        lambda x: x.astype(jnp.uint32) * 2**29, jaxde.Integer(0, 7), maximize=True
    )
    result = jaxde.solve(problem, DE, target=np.uint32(2**32 - 1), max_evaluations=200)
    assert (result.x, result.status) == (7, Status.BUDGET_SPENT)


def test_under_the_callers_mesh_and_nan_checks():
    mesh = jax.make_mesh((2,), ("data",))
    with jax.set_mesh(mesh), jax.debug_nans():
        centre = jax.device_put(np.ones(2), jax.NamedSharding(mesh, jax.P("data")))
        result = jaxde.minimize(
            lambda x, c: sphere(x - c), Real(-5, 5, 2), args=(centre,), algorithm=DE
        )
    np.testing.assert_allclose(result.x, 1, atol=1e-3)


def test_maximize_takes_the_options_of_minimize():
    options = {"args": (2,), "constraints": lambda x, _: x - 2, "algorithm": DE}
    result = jaxde.maximize(signed, jaxde.Integer(0, 3), **options)
    assert (result.x, result.fun, result.maximize) == (2, 4, True)


def test_without_jit_a_python_branch_works():
    with jax.disable_jit():
        result = jaxde.minimize(
            lambda x: 1 if x else 2, jaxde.Binary(), algorithm=DE, max_evaluations=20
        )
    assert (result.x, result.fun) == (1, 1)
