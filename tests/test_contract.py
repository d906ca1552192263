"""What every algorithm promises, on a space with every kind of variable."""

import contextlib
import functools
import re

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.experimental import checkify

import jaxde
from tests.helpers import quick_for

# With seven members a shrinking population needs just one stage, and so one compilation.
ALGORITHMS = {
    name: getattr(jaxde, name)(population_size=7)
    for name in (
        "de",
        "sede",
        "bede",
        "sde",
        "demv",
        "ssde",
        "sade",
        "jade",
        "shade",
        "lshade",
        "jso",
        "lsrtde",
    )
} | {
    "auto": jaxde.auto(),
    "annealed": jaxde.alternate(jaxde.de(population_size=7), jaxde.annealing(cycles=2)),
}
BUDGET, RUNS = 280, 4
DISTANCES = np.random.default_rng(0).integers(1, 9, (6, 6))
SPACE = {
    "real": jaxde.Real([-1, 0.5], [2, 0.5]),
    "scale": jaxde.Real(1e-3, 10, log=True),
    "integer": jaxde.Integer(-2, 3, shape=(2, 2)),
    "ordinal": jaxde.Ordinal([0.125, 0.25, 4]),
    "categorical": (jaxde.Categorical(["a", "b", "c"]), jaxde.Categorical(["only"])),
    "binary": jaxde.Binary(5),
    "choice": jaxde.Choice(["soft", None]),
    "tour": jaxde.Tour(DISTANCES),
    "route": jaxde.Tour(DISTANCES + DISTANCES.T, start=2, end=0, closed=False),
    "order": jaxde.Permutation(4),
    "subset": jaxde.Subset(6, (1, 3)),
    "shares": (jaxde.Simplex(3), jaxde.Simplex(4, most=2)),
    "step": jaxde.Real(0, 1, step=0.25),
    "count": jaxde.Integer(1, 9, log=True),
}


def cost(x, shift):
    length = jnp.asarray(DISTANCES)[x["tour"], jnp.roll(x["tour"], -1)].sum()
    whole = (x["integer"] ** 2).sum() + x["binary"].sum() + x["categorical"][0] + length
    real = ((x["real"] - shift) ** 2).sum() + jnp.log(x["scale"]) ** 2 + x["ordinal"]
    whole += x["route"][1] + x["order"][0] + x["subset"].sum() + x["count"]
    real += x["shares"][0][0] + x["shares"][1][0] + x["step"]
    whole += int(x["choice"] is None)
    return real + whole.astype(real.dtype)


def solve(algorithm, shift=0.25, **options):
    return jaxde.minimize(
        cost, SPACE, args=(shift,), algorithm=algorithm, max_evaluations=BUDGET, **options
    )


@functools.cache
def batch(name):
    with jax.numpy_rank_promotion("raise"):
        return solve(ALGORITHMS[name], runs=RUNS)


def assert_sound(result, dtype):
    x = jax.device_get(result.x)
    assert x["real"].dtype == x["ordinal"].dtype == result.fun.dtype == dtype
    assert ((x["real"] >= [-1, 0.5]) & (x["real"] <= [2, 0.5])).all()
    assert ((x["scale"] >= dtype(1e-3)) & (x["scale"] <= 10)).all()
    assert x["integer"].shape == (RUNS, 2, 2)
    assert np.isin(x["integer"], range(-2, 4)).all()
    assert np.isin(x["ordinal"], [0.125, 0.25, 4]).all()
    assert np.isin(x["categorical"][0], range(3)).all()
    assert not x["categorical"][1].any()
    assert np.isin(x["binary"], (0, 1)).all()
    for name in ("tour", "route", "order"):
        assert (np.sort(x[name]) == np.arange(x[name].shape[1])).all()
    assert (x["route"][:, [0, -1]] == [2, 0]).all()
    assert np.isin(x["subset"].sum(1), (1, 2, 3)).all()
    assert np.min(np.hstack(x["shares"])) >= 0
    np.testing.assert_allclose([shares.sum(1) for shares in x["shares"]], 1, rtol=1e-6)
    assert (np.count_nonzero(x["shares"][1], axis=1) <= 2).all()
    assert np.isin(x["step"], np.arange(5) / 4).all()
    assert np.isin(x["count"], range(1, 10)).all()
    np.testing.assert_allclose(result.fun, [cost(result.run(n).x, 0.25) for n in range(RUNS)], 1e-6)
    assert (result.evaluations <= BUDGET).all()
    assert (result.evaluations >= 0.9 * BUDGET).all()
    assert (result.history[:, -1] == result.fun).all()
    assert (np.diff(result.history) <= 0).all()
    assert result.fun.mean() < 0.9 * result.history[:, 0].mean()


@pytest.mark.parametrize("name", quick_for(ALGORITHMS, "de"))
@pytest.mark.optimised
def test_float32_is_sound_and_reproducible_and_compiles_once(name, caplog):
    first = batch(name)
    assert_sound(first, np.float32)
    assert len(np.unique(first.history, axis=0)) == RUNS
    retuned = jax.tree.map(lambda setting: 0.9 * setting, ALGORITHMS[name])
    with jax.numpy_rank_promotion("raise"), jax.log_compiles():
        other = solve(retuned, shift=1.5, runs=RUNS, key=1)
        again = solve(ALGORITHMS[name], runs=RUNS)
    assert "XLA compilation" not in caplog.text
    assert (other.fun != first.fun).all()
    jax.tree.map(np.testing.assert_array_equal, first, again)


@contextlib.contextmanager
def strictest():
    with (
        jax.numpy_dtype_promotion("strict"),
        jax.numpy_rank_promotion("raise"),
        jax.transfer_guard("disallow"),
        jax.legacy_prng_key("error"),
        jax.debug_key_reuse(True),
        jax.debug_nans(True),
        jax.debug_infs(True),
        jax.checking_leaks(),
    ):
        yield


@pytest.mark.parametrize("name", ALGORITHMS)
@pytest.mark.long
def test_runs_under_the_strictest_settings(name):
    options = {"constraints": lambda x, _: x["real"] - 1, "tolerance": 1e-9, "runs": RUNS}
    options |= {"restarts": True, "epsilon": True, "local_search": True, "polish": True}
    with strictest():
        result = solve(ALGORITHMS[name], observe=lambda view: view.figures, **options)
        assert "budget" in repr(result)
    assert result.feasible.all()


@pytest.mark.parametrize("name", quick_for(ALGORITHMS))
@pytest.mark.parametrize("x64", [False, True])
@pytest.mark.parametrize("whole", [False, True])
def test_traces_under_the_strictest_settings(name, x64, whole):
    def objective(x):
        return x[1].sum() if whole else x[0].sum()

    def run(key):
        space = jaxde.Real(0, 1, 6), jaxde.Integer(0, 300, 2), jaxde.Permutation(3)
        return jaxde.minimize(objective, space, algorithm=ALGORITHMS[name], target=0, key=key)

    with jax.enable_x64(x64):
        key = jax.random.key(0)
        with strictest():
            assert jax.eval_shape(run, key).fun.dtype.kind == "if"[not whole]


@pytest.mark.long
@pytest.mark.parametrize("x64", [False, True])
@pytest.mark.parametrize("kind", ["gradient", "differences", "front"])
def test_the_default_under_constraints_keeps_the_contract(kind, x64):
    def total(x, _):
        return x.sum()

    def run(key, level):
        options = {"constraints": lambda x, c: x[1:] - c, "equalities": lambda x, _: x @ x - 1}
        options |= {"space": jaxde.Real(0, 1, 3), "key": key, "args": (level,)}
        if kind == "front":
            return jaxde.pareto(lambda x, _: x[:2], **options).fun
        objective = jaxde.host(total) if kind == "differences" else total
        return jaxde.minimize(objective, **options).x

    traced = jax.jacrev(run, 1) if kind == "gradient" else run
    with jax.enable_x64(x64):
        inputs = jax.random.key(0), jnp.ones(())
        with strictest():
            assert jax.eval_shape(traced, *inputs).dtype == inputs[1].dtype
        if kind != "differences" and not x64:
            program = jax.export.export(jax.jit(run), platforms=("cuda", "tpu"))(*inputs)
            assert not re.search("callback|f64|cusolver", program.mlir_module())


@pytest.mark.long
@pytest.mark.parametrize("noisy", [False, True])
@pytest.mark.parametrize("x64", [False, True])
def test_the_model_and_averaging_keep_the_contract(noisy, x64):
    def objective(x, key=None):
        return (x[0] ** 2).sum() + (jax.random.normal(key) if noisy else 0)

    def run(key):
        space = jaxde.Real(-1, 1, 5), jaxde.Categorical(3)
        options = {"constraints": lambda x: x[0] - 1, "tolerance": 1e-9, "max_evaluations": 600}
        return jaxde.minimize(objective, space, noisy=noisy, key=key, **options).fun

    with jax.enable_x64(x64):
        keys = jax.random.split(jax.random.key(0), 4)
        key = keys[0]
        with strictest():
            jax.eval_shape(run, key)
        mesh, runs = jax.sharding.Mesh(jax.devices(), ("runs",)), jax.P("runs")
        if x64:
            spread = jax.shard_map(jax.vmap(run), mesh=mesh, in_specs=runs, out_specs=runs)
            assert (abs(jax.jit(spread)(keys)) < (2 if noisy else 1e-3)).all()
        else:
            program = jax.export.export(jax.jit(run), platforms=("cuda", "tpu"))(key)
            assert not re.search(r"@\w*callback|xla_cpu|f64>", program.mlir_module())


@pytest.mark.parametrize("name", ALGORITHMS)
@pytest.mark.long
def test_without_jit_the_objective_gets_concrete_arrays(name):
    values = []

    def objective(x):
        value = cost(x, 0.25)
        values.append(float(jax.lax.stop_gradient(value)))
        return value

    with jax.disable_jit():
        result = jaxde.minimize(
            objective, SPACE, algorithm=ALGORITHMS[name], max_evaluations=30, runs=2
        )
    values = values[-result.evaluations.sum() :]  # The first calls only show the types.
    assert result.fun.min() == min(values)


@pytest.mark.long
@pytest.mark.parametrize("name", ALGORITHMS)
def test_float64_under_jit_and_vmap_on_four_devices_agrees_with_one(name, x64):
    keys = jax.vmap(jax.random.fold_in, (None, 0))(jax.random.key(0), jnp.arange(RUNS))
    mesh = jax.sharding.Mesh(jax.devices(), ("runs",))
    lanes = jax.vmap(lambda key: solve(ALGORITHMS[name], key=key))
    spread = jax.jit(
        jax.shard_map(lanes, mesh=mesh, in_specs=jax.P("runs"), out_specs=jax.P("runs"))
    )(keys)
    assert len(spread.fun.sharding.device_set) == 4
    assert_sound(jax.device_get(spread), np.float64)
    single = solve(ALGORITHMS[name], runs=RUNS)
    # F and CR are drawn in float32, and one rounding that breaks a tie parts a run from its twin.
    same = np.isclose(spread.fun, single.fun, 1e-6, 0)
    assert same.sum() >= RUNS - 1
    np.testing.assert_array_equal(np.asarray(spread.x["tour"])[same], single.x["tour"][same])


@pytest.mark.parametrize("name", ALGORITHMS)
@pytest.mark.long
def test_lowers_for_accelerators_with_no_host_callback(name):
    runs = jax.jit(lambda key: solve(ALGORITHMS[name], key=key, runs=RUNS).fun)
    program = jax.export.export(runs, platforms=("cuda", "tpu"))(jax.random.key(0)).mlir_module()
    assert "stablehlo.while" in program
    assert not re.search(r"@\w*callback|infeed|outfeed|stablehlo.send|xla_cpu|f64>", program)
    assert "unique_indices = false" not in program  # Such a scatter may be run in series.


@pytest.mark.parametrize("name", ["ssde", "sade", "jso", "lsrtde", "auto"])
@pytest.mark.long
def test_indices_stay_in_range_with_101_members(name):
    space = (jaxde.Real(-1, 1, 2), jaxde.Ordinal([1, 2, 4]))
    algorithm = getattr(jaxde, name)(population_size=101)
    optimizer = jaxde.optimizer(space, algorithm, max_evaluations=1500)

    @jax.jit
    @functools.partial(checkify.checkify, errors=checkify.index_checks)
    def generation(state):
        x, state = optimizer.ask(state)
        return optimizer.tell(state, (x[0] ** 2).sum(1))

    state = optimizer.init(0)
    while not optimizer.done(state):
        error, state = generation(state)
        assert error.get() is None
