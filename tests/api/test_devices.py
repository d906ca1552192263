"""On the way to an accelerator: devices, meshes, kinds of key, memory and precision."""

import logging
import re
import types

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxde
from jaxde.api.planning import plan_job
from jaxde.execution.placement import place
from jaxde.execution.programs import for_placement
from jaxde.search.job import advance
from tests.helpers import assert_same, long

DE = jaxde.de(population_size=10)
SPACE = jaxde.Integer(-99, 99, 3)


def cost(x):
    return abs(x - 7).sum()


def solve(objective=cost, space=SPACE, **options):
    return jaxde.minimize(objective, space, **{"algorithm": DE, "max_evaluations": 205} | options)


@pytest.mark.parametrize("space", [jaxde.Binary(9), long(jaxde.Tour(5))], ids=["bits", "tour"])
def test_a_space_without_arrays_runs_on_any_device(space):
    assert_same(solve(space=space, devices=[jax.devices()[1]]), solve(space=space))


def test_four_devices_share_one_compilation_and_take_any_key(caplog):
    with jax.set_mesh(jax.make_mesh((4,), ("a",))):
        under_mesh = jax.random.key(3)
    expected = solve(key=3, runs=13, chunk_size=2)
    with jax.log_compiles(), caplog.at_level(logging.WARNING):
        for key in (jax.device_put(jax.random.key(3), jax.devices()[2]), under_mesh):
            assert_same(solve(key=key, runs=13, chunk_size=2, devices=jax.devices()), expected)
    assert len(re.findall(r"Compiling jit\(advance\)", caplog.text)) == 1


@pytest.mark.long
def test_under_a_mesh_with_a_closure_and_with_sharded_keys():
    expected = solve(runs=4).fun
    with jax.default_device(None), jax.set_mesh(jax.make_mesh((4,), ("a",))):
        centre, ones = jnp.full(3, 7), jax.device_put(jnp.ones(4, int), jax.P("a"))

        def closed(x):
            distance = jax.lax.fori_loop(
                0, 3, lambda i, total: total + abs(x - centre)[i], 0 * x[0]
            )
            return jnp.where(ones.sum() == 4, distance, 0)

        np.testing.assert_array_equal(solve(closed, runs=4).fun, expected)
        keys = jax.vmap(jax.random.fold_in, (None, 0))(jax.random.key(0), jnp.arange(4))
        each = jax.jit(jax.vmap(lambda key: solve(closed, key=key).fun))
        found = each(jax.device_put(keys, jax.P("a")))
    np.testing.assert_array_equal(found, expected)
    assert len(found.sharding.device_set) == 4


@pytest.mark.parametrize("kind", ["rbg", "unsafe_rbg"])
@pytest.mark.long
def test_rbg_keys_give_the_same_runs_in_any_chunks(kind):
    key = jax.random.key(5, impl=kind)
    wide = solve(key=key, runs=4, chunk_size=4)
    assert_same(wide, solve(key=key, runs=4, chunk_size=1))
    np.testing.assert_array_equal(jax.jit(lambda key: solve(key=key, runs=4).x)(key), wide.x)
    if kind == "rbg":
        assert_same(solve(key=jax.random.PRNGKey(5, impl=kind), runs=4, chunk_size=4), wide)


def test_chunks_are_even_and_fit_the_memory_that_is_free():
    def width(runs, limit, in_use=0):
        stats = {"bytes_limit": limit, "bytes_in_use": in_use}
        gpu = types.SimpleNamespace(platform="gpu", memory_stats=lambda: stats)
        return place(runs, [gpu], 1000).width

    assert width(100, 94 * 8000) == 52
    assert width(100, 10**9) == 104
    assert width(100, 10**9, 10**9 - 10 * 8000) == 10


@pytest.mark.long
def test_a_greedy_objective_gets_even_chunks(monkeypatch):
    news = []
    monkeypatch.setattr("jaxde.execution.placement.core_count", lambda: 1)
    monkeypatch.setattr("jaxde.execution.runners.scratch_bytes", lambda _: 2**30 * 104 // 94)
    monkeypatch.setattr("jaxde.execution.group._cut", _noting(news))
    solve(runs=100)
    assert news == [(52,)]


def _noting(shapes):
    cut = jaxde.execution.group._cut
    return lambda rows, shape, padding: shapes.append(shape) or cut(rows, shape, padding)


def test_products_in_an_objective_keep_full_precision_unless_the_user_chose():
    def program():
        job = jax.jit(lambda a: solve(lambda x: ((a @ x) ** 2).sum(), jaxde.Real(0, 1, 3)).fun)
        return job.lower(np.ones((5, 3))).as_text()

    assert "HIGHEST" in program() and "precision = [DEFAULT" not in program()
    with jax.default_matmul_precision("bfloat16"):
        assert "HIGHEST" not in program()


@pytest.mark.parametrize("options", [long({}), {"target": 40}], ids=str)
@pytest.mark.parametrize("algorithm", [DE, long(jaxde.ssde(population_size=8)), long(jaxde.auto())])
def test_an_accelerators_blocks_of_generations_give_the_same_runs(algorithm, options):
    def results(platform):
        job = plan_job(jaxde.Problem(cost, SPACE), algorithm, 405, platform=platform, **options)
        state = jax.vmap(job.search.init)(jax.random.split(jax.random.key(0), 3))
        for until in (35, 405):
            state = advance(job, state, until)
        return jax.vmap(lambda one: job.search.result(one, job.search.summary(one)))(state)

    assert_same(results("gpu"), results("cpu"))


@pytest.mark.parametrize("x64", [False, long(True)])
@pytest.mark.parametrize(("precision", "dtype"), [("single", np.float32), ("double", np.float64)])
def test_precision_is_for_one_call(precision, dtype, x64):
    def job(centre, **options):
        options |= {"args": (centre,), "max_evaluations": 3000, "precision": precision}
        return solve(lambda x, c: (x - c) ** 2, jaxde.Real(0, 1), **options)

    with jax.enable_x64(x64):
        result = traced = job(jnp.asarray(0.25), runs=2)
        if x64 or precision == "single":
            traced = jax.jit(jax.vmap(job))(jnp.full(2, 0.25))
        else:
            with pytest.raises(ValueError, match="enable_x64"):
                jax.jit(job)(0.25)
        assert jnp.zeros(1).dtype == (np.float64 if x64 else np.float32)
        assert result.x.dtype == result.best().fun.dtype == traced.x.dtype == dtype
        assert abs(result.best().x - 0.25) < 1e-3 and "fun" not in repr(result)


def test_an_unknown_precision():
    with pytest.raises(ValueError, match="precision must be one of"):
        solve(precision="half")


def test_a_slice_writes_over_its_state():
    job = jax.device_put(plan_job(jaxde.Problem(cost, SPACE), DE, 205, platform="cpu"))
    state = job.search.init.eval_shape(job.search, jax.random.key(0))
    step = for_placement(advance, place(1, jax.devices()[:1], 1000))
    assert all(leaf.donated for leaf in jax.tree.leaves(step.lower(job, state, 0).args_info[0][1]))


def test_a_problem_that_needs_double_is_refused_in_a_single_trace():
    problem = jaxde.Problem(cost, SPACE, precision="double")
    with pytest.raises(ValueError, match="enable_x64"):
        jax.jit(lambda: jaxde.solve(problem))()
