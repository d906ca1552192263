"""What `pareto` promises, whatever the algorithm and however it is driven."""

import functools
import itertools
import re

import jax
import jax.numpy as jnp
import moocore
import numpy as np
import pytest

import jaxde
import jaxde_problems
from tests.test_contract import SPACE, cost, strictest

SMALL = {name: getattr(jaxde, name)(population_size=20) for name in ("auto", "gde3", "moead")}
BOX = jaxde.Real(-2, 2, 3)


def wells(x):
    """The front is concave, and the second objective is maximised and on another scale."""
    near, far = (1 - 2.0 ** -((x - centre) ** 2).sum() for centre in (0.6, -0.6))
    return near, -1000 * far


def wells_and_more(x):
    return wells(x), {"twice": 2 * x}


def limit(x):
    return x[0] - 0.3


def fewest(view):
    return view.fun.min(0)


PROBLEM = jaxde.Problem(
    wells_and_more,
    BOX,
    constraints=limit,
    maximize=(False, True),
    objectives=("near", "far"),
    has_aux=True,
)
JOB = {"algorithm": SMALL["auto"], "runs": 3, "observe": fewest, "keep_state": True}


@functools.cache
def whole():
    return jaxde.pareto(PROBLEM, max_evaluations=1005, **JOB)


def assert_is_a_front(front, objective=wells):
    for run in range(len(front.fun)):
        points, valid = front.points(run), np.asarray(front.valid[run])
        assert len(points) and moocore.is_nondominated(points, maximise=front.maximize).all()
        np.testing.assert_array_equal(valid, np.arange(len(valid)) < len(points))
        assert (np.diff(points[:, 0]) * (-1 if front.maximize[0] else 1) >= 0).all()
        values = [objective(x) for x in np.asarray(front.x[run])]
        np.testing.assert_allclose(front.fun[run], values, 1e-4, 1e-6)


def assert_same(first, second):
    for name in ("x", "fun", "valid", "evaluations", "aux"):
        jax.tree.map(np.testing.assert_array_equal, getattr(first, name), getattr(second, name))


@pytest.mark.long
def test_a_constrained_front_with_unlike_scales_and_senses():
    front = whole()
    assert front.fun.shape == (3, 20, 2) and (front.evaluations == 1005).all()
    assert_is_a_front(front)
    assert front.valid.all() and (front.x[..., 0] <= 0.3).all() and front.feasible.all()
    np.testing.assert_array_equal(front.aux["twice"], 2 * front.x)
    t = np.linspace(-0.6, 0.6, 999)
    true = np.array([wells(x) for x in np.c_[np.minimum(t, 0.3), t, t]])
    most = moocore.hypervolume(true, ref=[1, -1000], maximise=front.maximize)
    assert (front.hypervolume([1, -1000]) > 0.88 * most).all()
    shortfalls = np.maximum((np.array(front.fun)[:, None] - true[None, :, None]) * [1, -1], 0)
    np.testing.assert_allclose(front.igd_plus(true), np.hypot(*shortfalls.T).min(0).mean(0))
    assert (front.history[:, -1, 0] <= front.fun[..., 0].min(1)).all()
    assert (front.history[:, -1, 1] >= front.fun[..., 1].max(1)).all()
    np.testing.assert_array_equal(front.observed[:, -1], front.population.fun.min(1))
    assert re.search(
        r"runs: 3\n.*20 a run.*\n +near: from .*\n +far: from .*maximised", repr(front)
    )


@pytest.mark.long
def test_merging_keeps_what_no_run_beats_inside_jit_too():
    front = whole()
    every = np.reshape(front.fun, (-1, 2))
    expected = moocore.filter_dominated(every, maximise=front.maximize)
    merged, traced = front.merged(), jax.jit(jaxde.Front.merged)(front)
    for own in (merged, traced):
        np.testing.assert_array_equal(own.points(), expected[np.argsort(expected[:, 0])])
        np.testing.assert_array_equal(own.aux["twice"], 2 * own.x)
        assert own.evaluations == 3015
    assert merged.valid.all() and traced.fun.shape == (60, 2)
    assert merged.hypervolume([1, -1000]) >= front.hypervolume([1, -1000]).max()
    assert front.describe() == merged.designs().tolist()
    with pytest.raises(IndexError):
        front.points(3)
    with pytest.raises(ValueError, match="each of 2 objectives"):
        front.hypervolume([1, 2, 3])


@pytest.mark.long
def test_a_checkpoint_and_a_saved_front_go_on_as_if_unbroken(tmp_path):
    news, options = [], {"max_evaluations": 1005, **JOB}

    def stop(progress):
        news.append(progress)
        return True

    half = jaxde.pareto(PROBLEM, checkpoint=tmp_path / "job", callback=stop, **options)
    assert (half.evaluations < 1005).all() and len(news[0].best) == 2
    assert_same(jaxde.pareto(PROBLEM, checkpoint=tmp_path / "job", **options), whole())
    assert_same(jaxde.pareto(PROBLEM, checkpoint=tmp_path / "job", **options), whole())

    jaxde.study.save(tmp_path / "front", whole())
    loaded = jaxde.study.load(tmp_path / "front")
    assert_same(loaded, whole())
    more = jaxde.pareto(PROBLEM, resume=loaded, max_evaluations=3000, observe=fewest)
    assert (more.hypervolume([1, -1000]) > 0.99 * loaded.hypervolume([1, -1000])).all()
    assert (more.evaluations == 3000).all() and (more.generations >= 300).all()  # Some repair.
    assert (more.history[:, -1, 0] <= loaded.history[:, -1, 0]).all()
    with pytest.raises(ValueError, match="number of objectives"):
        jaxde.minimize(jnp.sum, BOX, runs=3, checkpoint=tmp_path / "job")


@pytest.mark.long
def test_a_checkpoint_without_populations_takes_a_larger_budget(tmp_path, monkeypatch):
    monkeypatch.setattr("jaxde.execution.driver._MOST_KEPT_BYTES", 0)
    options = {"algorithm": SMALL["auto"], "runs": 3, "checkpoint": tmp_path / "job"}
    first, more = (jaxde.pareto(PROBLEM, max_evaluations=n, **options) for n in (1005, 1050))
    assert_is_a_front(more)
    assert (more.hypervolume([1, -1000]) > 0.995 * first.hypervolume([1, -1000])).all()


@pytest.mark.parametrize("name", SMALL)
@pytest.mark.long
def test_ask_and_tell_equals_pareto(name, tmp_path):
    options = {"max_evaluations": 407, "maximize": (False, True), "epsilon": False}
    optimizer = jaxde.optimizer(BOX, SMALL[name], **options)
    state, evaluate = optimizer.init(5), jax.jit(jax.vmap(lambda x: jnp.stack(wells(x))))
    while not optimizer.done(state):
        x, state = optimizer.ask(state)
        state = optimizer.tell(state, evaluate(x)[: optimizer.pending(state)])
        if state.evaluations == 200:
            jaxde.save_state(tmp_path / "state", optimizer, state)
            state = jaxde.load_state(tmp_path / "state", optimizer)
    front = jaxde.pareto(wells, BOX, algorithm=SMALL[name], key=5, **options)
    np.testing.assert_allclose(optimizer.result(state).fun, front.fun, 1e-4, 1e-6)
    assert front.hypervolume([1, -1000]) > 200

    state = optimizer.insert(state, np.ones(3), [-1.0, 5.0])
    np.testing.assert_array_equal(optimizer.result(state).points(), [[-1, 5]])
    np.testing.assert_array_equal(optimizer.result(state).designs(), [[1, 1, 1]])
    with pytest.raises(ValueError, match="a row of 2 values"):
        optimizer.tell(optimizer.init(0), np.zeros(20))


@pytest.mark.parametrize("vectorized", [False, True])
@pytest.mark.long
def test_a_host_function_shows_its_objectives_at_no_cost_and_may_fail(vectorized, tmp_path):
    calls = []

    def simulate(x):
        calls.append(x)
        if len(calls) <= 2 or x[1] > 1:
            raise RuntimeError("diverged")
        return wells_and_more(x) if x[2] < 1.5 else ((0, np.nan), {"twice": 2 * x})

    def simulate_all(rows):
        values, aux = zip(*map(simulate, rows), strict=True)
        return tuple(np.transpose(values)), {"twice": np.array([own["twice"] for own in aux])}

    function = simulate_all if vectorized else simulate
    objective = jaxde.host(function, vectorized, on_error="skip", record=True)
    options = {
        "algorithm": SMALL["auto"],
        "runs": 2,
        "has_aux": True,
        "checkpoint": tmp_path / "job",
    }
    front = jaxde.pareto(objective, BOX, maximize=False, max_evaluations=105, **options)
    assert_is_a_front(front)
    np.testing.assert_array_equal(front.aux["twice"], 2 * front.x)
    assert front.evaluated.fun.shape == (210, 2) and front.fun.dtype == np.float64
    if not vectorized:
        np.testing.assert_array_equal(np.sort(calls, 0), np.sort(front.evaluated.x, 0))
        assert front.failures.sum() == 2 + (np.array(calls)[2:, 1] > 1).sum()
        jaxde.pareto(objective, BOX, max_evaluations=150, **options)
        assert len(calls) == 300
    assert {"f1", "f2"} < jaxde.study.records(front.evaluated)[0].keys()


@pytest.mark.long
def test_a_host_error_brings_the_front_so_far():
    values = []

    def simulate(x):
        if len(values) == 27:
            raise RuntimeError("no licence")
        values.append([-len(values) * (len(values) == 26), x[0]])
        return values[-1]

    with pytest.raises(RuntimeError, match="licence") as caught:
        jaxde.pareto(jaxde.host(simulate), BOX, algorithm=SMALL["auto"])
    expected = moocore.filter_dominated(np.array(values))
    np.testing.assert_array_equal(
        caught.value.result.points(), expected[np.argsort(expected[:, 0])]
    )


@pytest.mark.long
def test_a_cache_and_spared_designs_end_with_the_exact_front():
    def simulate(x):
        assert x.sum() <= 5
        return x @ [3, 1, 2], -(x @ [4, 1, 1]), x[2] % 2

    objective = jaxde.host(simulate, cache=True, feasible_only=True)
    front = jaxde.pareto(objective, jaxde.Integer(0, 3, 3), constraints=lambda x: x.sum() - 5)
    every = [simulate(np.array(x)) for x in itertools.product(range(4), repeat=3) if sum(x) <= 5]
    assert front.evaluations == 64 and front.status == jaxde.Status.EXHAUSTED
    assert sorted(front.points().tolist()) == sorted(
        moocore.filter_dominated(np.array(every)).tolist()
    )


@pytest.mark.long
def test_nothing_feasible_or_finite_gives_no_points():
    def run(floor, gap):
        options = {"constraints": lambda x: floor + x[0] ** 2, "max_evaluations": 500}
        return jaxde.pareto(lambda x: x[:2] + gap, BOX, algorithm=SMALL["auto"], **options)

    front = jax.jit(jax.vmap(run))(jnp.array([1.0, -1, -1]), jnp.array([0, np.nan, 0]))
    np.testing.assert_array_equal(front.valid.any(1), [False, False, True])
    np.testing.assert_allclose(front.violation, [1, np.inf, 0], 1e-3)
    np.testing.assert_array_equal(front.hypervolume(0) > 0, [False, False, True])
    assert front.run(1).status == jaxde.Status.NO_FINITE_VALUE and front.points(0).shape == (0, 2)
    assert "no feasible design" in repr(front.run(0)) and "no finite" in repr(front.run(1))
    np.testing.assert_array_equal(front.points(), front.points(2))


@pytest.mark.long
@pytest.mark.parametrize("name", SMALL)
def test_every_kind_of_variable_under_the_strictest_settings(name):
    def objective(x):
        return cost(x, 0.25), -x["binary"].sum(), x["real"][0], x["step"]

    options = {
        "algorithm": SMALL[name],
        "max_evaluations": 410,
        "local_search": True,
        "epsilon": True,
    }
    with strictest():
        front = jaxde.pareto(
            objective, SPACE, constraints=lambda x: x["real"] - 1, runs=2, **options
        )
        assert "budget" in repr(front)
    run = front.run(1)
    for row, x in enumerate(run.describe()):
        design = jax.tree.map(lambda leaf, row=row: leaf[row], run.x | {"choice": None})
        values = objective(design | {"choice": x["choice"]})
        np.testing.assert_allclose(run.fun[row], values, 1e-5)
    assert (front.history[:, -1, 0] < front.history[:, 1, 0]).all()


@pytest.mark.long
@pytest.mark.parametrize("name", SMALL)
def test_transformations_devices_and_accelerators(name, x64):
    def run(key, **options):
        options |= {"algorithm": SMALL[name], "max_evaluations": 300, "constraints": limit}
        return jaxde.pareto(
            lambda x: (x[0], x[1] - x[0], x[2] ** 2 - x[1]), BOX, key=key, **options
        )

    keys = jax.vmap(jax.random.fold_in, (None, 0))(jax.random.key(0), jnp.arange(4))
    mesh, runs = jax.sharding.Mesh(jax.devices(), ("runs",)), jax.P("runs")
    spread = jax.jit(jax.shard_map(jax.vmap(run), mesh=mesh, in_specs=runs, out_specs=runs))(keys)
    np.testing.assert_allclose(spread.fun, run(0, runs=4, devices=jax.devices()).fun, atol=1e-5)
    with jax.enable_x64(False):
        lowered = jax.export.export(jax.jit(run), platforms=("cuda", "tpu"))(jax.random.key(0))
    unwanted = r"@\w*callback|xla_cpu|f64>|unique_indices = false"
    assert not re.search(unwanted, lowered.mlir_module())


@pytest.mark.long
def test_a_users_variant_needs_only_propose():
    class Plain(jaxde.ParetoAlgorithm):
        def propose(self, key, population, memory):
            a, b, c = jaxde.operators.sample_donors(key, population.rows, 3)
            terms, mask = [jaxde.operators.Difference(0.5, b, c)], jnp.ones(population.shape, bool)
            return population.breed(jax.random.fold_in(key, 9), a, terms, mask), memory

    front = jaxde.pareto(PROBLEM, algorithm=Plain(population_size=20), runs=2, max_evaluations=1000)
    assert_is_a_front(front)
    assert (front.hypervolume([1, -1000]) > 0.95 * whole().hypervolume([1, -1000]).min()).all()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: jaxde.minimize(lambda x: x, BOX), "use jaxde.pareto"),
        (lambda: jaxde.minimize(jnp.sum, BOX, algorithm=jaxde.gde3()), "use jaxde.pareto"),
        (lambda: jaxde.pareto(jnp.sum, BOX), "use jaxde.minimize"),
        (lambda: jaxde.pareto(lambda x: x[:1], BOX), "use jaxde.minimize"),
        (lambda: jaxde.pareto(lambda x: {"a": x[0], "b": x[1]}, BOX), "vector or tuple"),
        (lambda: jaxde.pareto(lambda x: (x[0], x), BOX), "has_aux"),
        (lambda: jaxde.pareto(lambda x: x, BOX, maximize=[True, False]), "of 2 numbers"),
        (lambda: jaxde.pareto(wells, BOX, maximize=[True] * 3, objectives=2), "3 flags"),
        (lambda: jaxde.pareto(wells, BOX, maximize=[0, 1]), "a flag for each"),
        (lambda: jaxde.pareto(wells, BOX, objectives=["a", "a"]), "different names"),
        (lambda: jaxde.pareto(wells, BOX, algorithm=jaxde.de()), "gde3"),
        (lambda: jaxde.pareto(wells, BOX, target=0), "target is for one objective"),
        (lambda: jaxde.pareto(wells, BOX, polish=True), "polish is for one objective"),
        (lambda: jaxde.pareto(PROBLEM, BOX), "its own space"),
        (lambda: jax.jit(lambda: jaxde.pareto(jaxde.host(wells), BOX))(), "objectives="),
        (lambda: jaxde.moead(neighbours=1), "at least 2"),
    ],
)
def test_mistakes_name_their_cause(call, message):
    with pytest.raises((TypeError, ValueError), match=message):
        call()


@pytest.mark.long
def test_a_front_has_no_silent_gradient():
    def spread(scale):
        return jaxde.pareto(lambda x: scale * x, BOX, max_evaluations=200).fun.sum()

    with pytest.raises(TypeError, match="no derivative"):
        jax.make_jaxpr(jax.grad(spread))(1.0)


@pytest.mark.long
@pytest.mark.parametrize(
    ("name", "algorithm", "least"),
    [
        ("zdt2", "auto", 0.537),
        ("zdt4", "auto", 0.868),
        ("dtlz2", "auto", 0.755),
        ("zdt1", "gde3", 0.865),
        ("zdt6", "moead", 0.49),
        ("dtlz2", "moead", 0.7),
    ],
)
def test_published_hypervolumes_are_reached(name, algorithm, least):
    problem, chosen = jaxde_problems.load(name), getattr(jaxde, algorithm)()
    front = jaxde.pareto(problem, algorithm=chosen, runs=5, max_evaluations=25_000)
    assert np.median(front.hypervolume()) > least


@pytest.mark.long
def test_five_objectives_of_unlike_scales_are_all_covered():
    sphere, scales = jaxde_problems.load("dtlz2", objectives=5), 100.0 ** np.arange(-2, 3)
    front = jaxde.pareto(lambda x: sphere.objective(x) * scales, sphere.space)
    points = front.points() / scales
    assert len(points) == 100 and np.median(np.linalg.norm(points, axis=1)) < 1.01
    assert (points.max(0) > 0.95).all() and moocore.hypervolume(points, ref=1.1) > 1.26


@pytest.mark.long
def test_twelve_objectives_still_converge():
    front = jaxde.pareto(jaxde_problems.load("dtlz2", objectives=12), max_evaluations=15_000)
    assert np.median(np.linalg.norm(front.points(), axis=1)) < 1.1


@pytest.mark.long
def test_a_small_knapsack_gets_its_exact_front():
    problem = jaxde_problems.load("knapsack-front:14")
    worths, weights = problem.args
    every = np.array(list(itertools.product((0, 1), repeat=14)))
    fitting = every[(2 * every @ weights.T <= weights.sum(1)).all(1)]
    expected = moocore.filter_dominated(fitting @ worths.T, maximise=True)
    front = jaxde.pareto(problem, max_evaluations=5000)
    assert sorted(front.points().tolist()) == sorted(expected.tolist())
