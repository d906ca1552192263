"""A program belongs to what a function computes, and not to the Python object."""

import functools
import gc
import weakref

import jax
import jax.numpy as jnp
import numpy as np
import psutil
import pytest
from jax import lax

import jaxde
from jaxde import compiling
from jaxde.scipy import differential_evolution
from jaxde.tracing.program import Program
from tests.helpers import long

SPACE, centre = jaxde.Real(-5, 5, 2), 1.0
solve = functools.partial(jaxde.minimize, space=SPACE, algorithm=jaxde.de(), max_evaluations=2000)


def about_the_global(x):
    return ((x - centre) ** 2).sum()


class Model:
    def __init__(self, centre):
        self.inner = {"centre": centre}

    def __call__(self, x):
        return ((x - self.inner["centre"]) ** 2).sum()


@pytest.mark.long
def test_a_changed_global_is_seen_under_shard_map(monkeypatch):
    def centres():
        runs, mesh = jax.P("runs"), jax.make_mesh((2,), ("runs",), (jax.sharding.AxisType.Auto,))
        run = jax.vmap(lambda seed: solve(about_the_global, key=seed).x)
        return jax.jit(jax.shard_map(run, mesh=mesh, in_specs=runs, out_specs=runs))(np.arange(2))

    np.testing.assert_allclose(centres(), 1, atol=1e-3)
    monkeypatch.setitem(globals(), "centre", -2.0)
    np.testing.assert_allclose(centres(), -2, atol=1e-3)


def test_a_changed_global_is_seen_and_compiles_nothing(monkeypatch, compilations):
    np.testing.assert_allclose(solve(about_the_global).x, 1, atol=1e-3)
    compilations.clear()
    monkeypatch.setitem(globals(), "centre", -2.0)
    result = solve(about_the_global)
    assert not compilations
    np.testing.assert_allclose(result.x, -2, atol=1e-3)


@pytest.mark.parametrize("dtype", [np.float64, np.float32, np.int64])
def test_an_array_that_is_changed_in_place_is_seen(dtype):
    model = Model(np.ones(2, dtype))
    for wanted in (1, -2, 3):
        model.inner["centre"][:] = wanted
        np.testing.assert_allclose(solve(model.__call__).x, wanted, atol=1e-3)


def test_an_object_in_args_is_read_afresh():
    def objective(x, model):
        return model(x)

    model = Model(0.0)
    for wanted in (1.0, -2.0):
        model.inner["centre"] = wanted
        np.testing.assert_allclose(solve(objective, args=(model,)).x, wanted, atol=1e-3)


@pytest.mark.long
def test_constraints_repairs_and_observers_are_read_afresh():
    limit = [0.0]
    parts = {
        "constraints": lambda x: limit[0] - x[0],
        "repair": lambda x: x.at[1].set(limit[0]),
        "observe": lambda view: view.fun.min() * 0 + limit[0],
    }
    for limit[0] in (2.0, 3.0):
        result = solve(about_the_global, **parts)
        np.testing.assert_allclose([*result.x, result.observed[-1]], limit[0], atol=1e-3)


@pytest.mark.long
def test_the_other_front_doors_see_a_change():
    model = Model(0.0)

    def residuals(x):
        return x - model.inner["centre"]

    def pair(x):
        return model(x), model(x - 0.01)

    for wanted in (1.0, -2.0):
        model.inner["centre"] = wanted
        front = jaxde.pareto(pair, SPACE, algorithm=jaxde.gde3(), max_evaluations=8000)
        found = [
            jaxde.least_squares(residuals, SPACE).x,
            jax.jit(lambda key: solve(model, key=key).x)(0),
            jax.vmap(lambda key: solve(model, key=key).x)(jnp.arange(1))[0],
            front.x[0],
            differential_evolution(lambda x, c=wanted: ((x - c) ** 2).sum(), [(-5, 5)] * 2).x,
        ]
        np.testing.assert_allclose(found, wanted, atol=0.05)


def closures(data, c):
    own, whole, key = jnp.asarray(data), round(10 * c), jax.random.key(round(10 * c))
    return {
        "numbers": lambda x: (c * (x - data) ** 2).sum() / c + abs(x[0]) ** (c + 3),
        "whole numbers": lambda x: (x.astype(int) - whole).sum() % 7,
        "JAX arrays": lambda x: x @ own + jax.random.normal(key),
        "jit": jax.jit(lambda x: (jax.nn.relu(x - c) * data).sum()),
        "scan": lambda x: lax.scan(lambda s, t: (c * s + t, s), x, data, reverse=True)[1].sum(),
        "forwarded": lambda x: lax.scan(lambda s, t: (c * s, t), x, data)[1].sum() + x[0],
        "fori": lambda x: lax.fori_loop(0, 3, lambda n, s: s * c + data * n, x).sum(),
        "while": lambda x: lax.while_loop(lambda s: s[0] < 9 * c, lambda s: s + c + data, x)[1],
        "cond": lambda x: lax.cond(x[0] > c, lambda: c * x[1], lambda: (x * data).sum()),
        "callback": lambda x: jax.pure_callback(lambda y: 2 * y, x[0], x[0] * c),
        "library": lambda x: jnp.linalg.solve(jnp.diag(data) + c, x).sum() + jnp.clip(x, c)[0],
        "constant": lambda x: c,
    }


@pytest.mark.parametrize("name", closures(np.ones(2), 1.0))
def test_closures_over_other_data_share_their_code(name):
    x, programs = np.array([0.7, -1.2], np.float32), []
    for data, c in ((np.array([1.0, 2.0]), 0.3), (np.array([3.0, 0.5]), 1.4)):
        function = closures(data, c)[name]
        programs.append(program := Program.of(lambda x, f=function: f(x), x))
        value = jax.jit(lambda program, x: program(x))(program, x)
        np.testing.assert_allclose(value, function(jnp.asarray(x)), rtol=1e-5)
    assert programs[0].code is programs[1].code


@pytest.mark.parametrize("mode", ["jvp", "vjp"])
def test_a_changed_rule_for_the_derivative_is_another_program(mode):
    def rounding(slope):
        if mode == "jvp":
            own = jax.custom_jvp(jnp.floor)
            own.defjvps(lambda tangent, *_: slope * tangent)
        else:
            own = jax.custom_vjp(lambda x: jnp.round(x))
            own.defvjp(lambda x: (jnp.round(x), None), lambda _, tangent: (slope * tangent,))
        return Program.of(lambda x: own(x), 1.2)

    first, again, other = map(rounding, (2.0, 2.0, 3.0))
    assert first.code is again.code
    assert [jax.grad(own.__call__)(1.2) for own in (first, other)] == [2, 3]


def test_callbacks_that_write_to_other_places_are_other_programs():
    def noting(notes):
        return Program.of(lambda x: jax.debug.callback(lambda y: notes.append(y), x), 1.0)

    notes = [], []
    for program in [*map(noting, notes)]:
        jax.block_until_ready(program(1.0))
    jax.effects_barrier()
    assert [*map(len, notes)] == [1, 1]


@pytest.mark.parametrize(("count", "algorithm"), [(20, jaxde.de()), long(500, jaxde.auto())])
def test_a_loop_over_data_sets_compiles_once_and_keeps_nothing(count, algorithm, compilations):
    random, memory = np.random.default_rng(0), []
    for number in range(count):
        data, weight = random.normal(size=(20_000, 2)), 1 + random.random()

        def objective(x, data=data, weight=weight):
            return weight * ((x - data[:50]) ** 2).sum() + data.sum() * 1e-9

        result = solve(objective, algorithm=algorithm)
        np.testing.assert_allclose(result.x, data[:50].mean(0), atol=0.01)
        assert number == 0 or not compilations
        compilations.clear()
        gone = weakref.ref(data)
        memory.append(psutil.Process().memory_info().rss)
    del data, objective
    gc.collect()
    assert gone() is None
    assert memory[-1] - memory[count // 2] < 30e6


def test_both_precisions_run_and_the_users_programs_stay(compilations):
    data, own = np.array([1.0, 2.0]), jax.jit(lambda x: x * 3)

    def objective(x):
        return ((x - data) ** 2).sum()

    own(1.0)
    for precision in ("single", "double"):
        np.testing.assert_allclose(solve(objective, precision=precision).x, data, atol=1e-3)
    compilations.clear()
    own(1.0)
    assert not compilations


@pytest.mark.long
@pytest.mark.parametrize("door", ["jax", "host", "drop-in", "optimizer"])
def test_the_number_of_programs_is_bounded(door, monkeypatch, compilations):
    def job(size):
        space = jaxde.Real(-1, 1, size)
        if door == "drop-in":
            differential_evolution(lambda x: (x**2).sum(), [(-1, 1)] * size, maxiter=2)
        elif door == "optimizer":
            optimizer = jaxde.optimizer(space, jaxde.de())
            x, state = optimizer.ask(optimizer.init(0))
            optimizer.tell(state, np.asarray(x).sum(1))
        else:
            wrap = jaxde.host if door == "host" else lambda function: function
            solve(wrap(lambda x: x.sum()), space=space, max_evaluations=200)

    own, client = jax.jit(lambda x: x * 3), jax.devices()[0].client
    own(1.0)
    monkeypatch.setattr(compiling, "MOST_KINDS", 2)
    compiling.free_programs()
    first = len(client.live_executables())
    counts = []
    for size in range(11, 19):
        job(size)
        counts.append(len(client.live_executables()))
    assert counts[0] > first
    assert max(counts[4:]) <= max(counts[:4])
    compilations.clear()
    own(1.0)
    assert not compilations


def test_a_host_function_is_not_kept():
    def job():
        model = Model(np.ones(2))
        solve(jaxde.host(model), constraints=lambda x: x[0] - 4, max_evaluations=60)
        return weakref.ref(model)

    gone = job()
    gc.collect()
    assert gone() is None


def sorting(x):
    x.sort()
    return (x[0] - 3) ** 2 + (x[1] - 1) ** 2


def through_a_view(x):
    """NumPy changes x too, and JAX does not. That shows only near the optimum."""
    view = x[:1]
    view += abs(x[1] - 1) < 0.02
    return (x[0] - 3) ** 2 + (x[1] - 1) ** 2


@pytest.mark.parametrize(("function", "least"), [(sorting, 2), (through_a_view, 0)])
def test_the_drop_in_returns_what_a_plain_call_gives(function, least):
    result = differential_evolution(function, [(0, 5)] * 2, seed=4, polish=False, tol=1e-4)
    assert result.fun == function(result.x.copy()) == pytest.approx(least, abs=1e-3)
