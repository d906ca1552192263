"""Constraints at the front doors, against SciPy and optima that are known in closed form."""

import itertools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.optimize

import jaxde
import jaxde_problems

pytestmark = pytest.mark.usefixtures("x64")

BOX = jaxde.Real(1, 5, 4)
GUESS = np.array([1.0, 5, 5, 1])
DE = jaxde.de(population_size=20)


def cost(x):
    return x[0] * x[3] * x[:3].sum() + x[2]


def product(x):
    return {"least": 25 - x.prod(), "slack": x[:2] - 6}


def squares(x):
    return (x**2).sum() - 40


HS71 = jaxde.Problem(cost, BOX, constraints=product, equalities=squares, equality_tolerance=1e-8)


@pytest.fixture(scope="module")
def oracle():
    """Hock and Schittkowski's problem 71. The multipliers come from solving it with more room."""

    def solved(more=0.0, level=0.0):
        kinds = [
            {"type": "ineq", "fun": lambda x: x.prod() - 25 + more},
            {"type": "eq", "fun": lambda x: squares(x) - level},
        ]
        given = {"bounds": [(1, 5)] * 4, "constraints": kinds, "options": {"ftol": 1e-14}}
        return scipy.optimize.minimize(cost, GUESS, method="SLSQP", **given)

    found = solved()
    found.multiplier = (solved(more=-1e-3).fun - solved(more=1e-3).fun) / 2e-3
    found.of_equality = (solved(level=-1e-3).fun - solved(level=1e-3).fun) / 2e-3
    return found


def assert_solved(result, oracle):
    known = result.optimality
    assert result.feasible and known.holds and not known.fails and "short" not in result.message
    assert result.fun == pytest.approx(oracle.fun, rel=1e-7) == float(cost(result.x))
    np.testing.assert_allclose(result.x, oracle.x, atol=1e-4)
    assert known.binding["least"] and not known.binding["slack"].any()
    assert known.multipliers["least"] == pytest.approx(oracle.multiplier, rel=1e-3)
    assert known.equality_multipliers == pytest.approx(oracle.of_equality, rel=1e-3)
    np.testing.assert_array_equal(known.multipliers["slack"], [0, 0])


def on_host(calls=None, objective=cost, **options):
    def noted(x):
        (calls if calls is not None else []).append(x)
        return objective(x)

    hosts = {"constraints": jaxde.host(product), "equalities": jaxde.host(squares)}
    return HS71.replace(objective=jaxde.host(noted, **options), **hosts)


def test_sqp_converges_and_says_what_binds(oracle, tmp_path):
    result = jaxde.solve(HS71, jaxde.sqp(), x0=GUESS)
    assert_solved(result, oracle)
    assert result.status == jaxde.Status.CONVERGED
    assert result.gradient_evaluations == result.evaluations < 20
    assert "conditions hold; 1 of 3 inequalities bind" in repr(result)
    jaxde.study.save(tmp_path / "result.npz", result)
    assert_solved(loaded := jaxde.study.load(tmp_path / "result.npz"), oracle)
    assert loaded.gradient_evaluations == result.gradient_evaluations


@pytest.mark.long
def test_a_host_function_gets_differences_that_count_and_keep_to_the_bounds(oracle):
    result = jaxde.solve(on_host(calls := [], record=True), jaxde.sqp(), x0=GUESS)
    assert_solved(result, oracle)
    assert len(calls) == result.evaluations < 100 and result.gradient_evaluations == 0
    assert np.min(calls) >= 1 and np.max(calls) <= 5
    expected = [[25 - x.prod(), *(x[:2] - 6), squares(x)] for x in calls]
    np.testing.assert_allclose(result.evaluated.constraints, expected)


@pytest.mark.long
def test_a_named_algorithm_is_told_that_it_fell_short_and_polish_mends_that(oracle):
    problem = HS71.replace(equality_tolerance=0.5)
    short = jaxde.solve(problem, DE, max_evaluations=400)
    assert short.feasible and short.optimality.fails and not short.optimality.holds
    assert "ended short of an optimum" in short.message
    assert (short.evaluations, short.gradient_evaluations) == (400, 0)
    assert_solved(polished := jaxde.solve(HS71, DE, max_evaluations=400, polish=True), oracle)
    assert 0 < polished.gradient_evaluations <= 40 and polished.evaluations <= 400


@pytest.mark.long
@pytest.mark.parametrize("cache", [False, True])
def test_polish_by_differences(oracle, cache):
    result = jaxde.solve(on_host(calls := [], cache=cache), DE, max_evaluations=2000, polish=True)
    assert_solved(result, oracle)
    assert len(calls) == result.evaluations <= 2000


@pytest.mark.long
def test_polish_follows_a_run_that_ends_at_its_tolerance():
    options = {"constraints": lambda x: 1 - x.sum(), "tolerance": 1e-2, "polish": True}
    result = jaxde.minimize(lambda x: x @ x, jaxde.Real(-2, 2, 3), algorithm=DE, **options)
    assert result.status == jaxde.Status.CONVERGED and result.fun == pytest.approx(1 / 3, 1e-12)


@pytest.mark.long
@pytest.mark.parametrize("host", [False, True])
def test_the_default_solves_it_early(oracle, host):
    result = jaxde.solve(on_host(calls := []) if host else HS71, max_evaluations=6000, key=1)
    assert_solved(result, oracle)
    assert result.history[result.history_evaluations <= 600][-1] < oracle.fun + 1e-5
    assert not host or len(calls) == result.evaluations
    again = jaxde.solve(on_host() if host else HS71, result.algorithm, max_evaluations=6000, key=1)
    assert (again.fun, again.evaluations) == (result.fun, result.evaluations)


@pytest.mark.long
@pytest.mark.parametrize("name", ["g13", "g21", "g23", "alkylation"])
def test_the_default_solves_problems_with_equalities(name):
    problem = jaxde_problems.load(name)
    enough = problem.optimum + 1e-3 * abs(problem.optimum)
    result = jaxde.solve(problem, runs=6, target=enough)
    assert (result.status == jaxde.Status.TARGET_REACHED).all()
    assert np.median(result.evaluations) < 600


@pytest.mark.long
def test_discrete_variables_are_held_while_the_reals_move():
    def weight(x):
        return x["sides"] @ x["sides"] + 0.3 * x["count"] + x["kind"]

    def volume(x):
        return x["sides"].prod() * x["count"] - 40

    space = {"sides": jaxde.Real(0.1, 5, 3, log=True), "count": jaxde.Integer(1, 20)}
    result = jaxde.minimize(weight, space | {"kind": jaxde.Categorical(3)}, equalities=volume)
    values = {count: 3 * (40 / count) ** (2 / 3) + 0.3 * count for count in range(1, 21)}
    assert result.x["count"] == min(values, key=values.get) and result.optimality.holds
    assert result.fun == pytest.approx(min(values.values()), rel=1e-5)


@pytest.mark.long
def test_a_constraint_in_other_units_changes_nothing_but_rounding():
    def limits(x, factor):
        return jnp.stack([factor * (1.5 - x[0] * x[1]), jnp.abs(x[2] - 3) - 0.2, x[3] - x[0] + 2])

    def rugged(x, factor):
        return jnp.floor(8 * jnp.abs(x - 0.4)).sum()

    one, other = (
        jaxde.minimize(rugged, jaxde.Real(-5, 5, 4), args=(factor,), constraints=limits)
        for factor in (1.0, 2.0**20)
    )
    assert one.feasible and one.generations == other.generations
    np.testing.assert_array_equal(one.history, other.history)


@pytest.mark.long
def test_single_precision(oracle):
    problem = HS71.replace(equality_tolerance=1e-4)
    result = jaxde.solve(problem, jaxde.sqp(), x0=GUESS, precision="single")
    assert result.fun.dtype == np.float32 and result.feasible and result.optimality.holds
    assert result.fun == pytest.approx(oracle.fun, rel=1e-5)


def looped(x):
    return jax.lax.while_loop(lambda c: c[0] < 1, lambda c: (c[0] + 1, cost(x)), (0, 0.0))[1]


def called_back(x):
    like = jax.ShapeDtypeStruct((), np.float32)  # A callback's thread may round doubles.
    return jax.pure_callback(lambda x: np.float32(cost(x)), like, x, vmap_method="sequential")


def trapped(x):
    return cost(x) + jnp.where(x[0] > 9, jnp.sqrt(x[0] - 9), 0)


@jax.custom_vjp
def reverse_only(x):
    return cost(x)


reverse_only.defvjp(lambda x: (cost(x), x), lambda x, change: (change * jax.grad(cost)(x),))


@pytest.mark.long
@pytest.mark.parametrize("objective", [looped, called_back, trapped, reverse_only])
def test_functions_that_lack_some_derivative(objective, oracle):
    result = jaxde.solve(HS71.replace(objective=objective), jaxde.sqp(), x0=GUESS)
    assert result.feasible and result.fun == pytest.approx(oracle.fun, rel=1e-5)
    assert (result.gradient_evaluations == 0) == (objective is called_back)


@pytest.mark.long
@pytest.mark.parametrize(
    "objective",
    [
        lambda x: jnp.floor(100 * cost(x)) / 100,
        lambda x: 2 * jax.lax.stop_gradient(cost(x)) - cost(x),
        lambda x: cost(x) + 1e-4 * jnp.sin(1e9 * x).sum(),
    ],
    ids=["steps", "backwards", "rough"],
)
def test_the_default_loses_little_to_derivatives_that_mislead(objective, oracle):
    result = jaxde.solve(HS71.replace(objective=objective, equality_tolerance=1e-4))
    assert result.feasible and cost(result.x) < oracle.fun + 0.02
    assert not result.optimality.fails and result.generations < 3000


@pytest.mark.long
def test_a_kink_is_not_called_a_failure():
    def distance(x):
        return jnp.abs(x - np.array([0.3, 2, -1])).sum()

    result = jaxde.minimize(distance, jaxde.Real(-2, 2, 3), constraints=lambda x: x[1] - 1)
    assert result.fun == pytest.approx(1) and not result.optimality.fails


def test_nothing_is_claimed_of_an_infeasible_result():
    result = jaxde.solve(HS71, DE, max_evaluations=400)
    known = result.optimality
    assert not (result.feasible or known.holds or known.fails or known.binding["least"])
    assert np.isnan(known.multipliers["least"]) and np.isnan(known.residual)


@pytest.mark.long
def test_constraints_that_repeat_or_contradict_each_other():
    def solved(**kinds):
        return jaxde.minimize(lambda x: x @ x, jaxde.Real(-2, 2, 3), algorithm=jaxde.sqp(), **kinds)

    repeated = solved(equalities=lambda x: np.array([1, 2, -1]) * (x.sum() - 1))
    assert repeated.fun == pytest.approx(1 / 3, rel=1e-3) and repeated.optimality.holds
    impossible = solved(constraints=lambda x: (x[0] + 1, 1 - x[0], 1 - x[1]))
    assert not impossible.feasible and impossible.violation == pytest.approx(2)


@pytest.mark.long
def test_a_host_function_may_return_another_number_of_constraints_each_time():
    def missed(x):
        return [1 - part for part in x if part < 1]

    options = {"constraints": jaxde.host(missed), "max_evaluations": 3000}
    result = jaxde.minimize(jaxde.host(np.sum, record=True), jaxde.Real(0, 3, 3), **options)
    assert result.feasible and result.fun == pytest.approx(3, abs=1e-2)
    assert not result.optimality.fails


@pytest.mark.long
def test_a_host_function_shows_its_aux_and_its_constraints_at_once(oracle):
    problem = on_host(objective=lambda x: (cost(x), 2 * x)).replace(has_aux=True)
    assert_solved(result := jaxde.solve(problem, jaxde.sqp(), x0=GUESS), oracle)
    np.testing.assert_array_equal(result.aux, 2 * result.x)


@pytest.mark.long
def test_each_equality_may_have_its_own_tolerance():
    def solved(equalities):
        given = {"equalities": equalities, "equality_tolerance": np.array([0.1, 0.3])}
        return jaxde.minimize(jnp.sum, jaxde.Real(-1, 1, 2), algorithm=jaxde.sqp(), **given).x

    np.testing.assert_allclose(solved(lambda x: x), [-0.1, -0.3], rtol=0.02)
    np.testing.assert_allclose(solved(lambda x: [*x]), [-0.1, -0.1], rtol=0.02)


@pytest.mark.long
def test_many_runs_go_on_whose_constraints_failed_before_their_number_was_known():
    def limits(x):
        if next(calls) < broken:
            raise OSError("no such file")
        return 9 - x.sum()

    def solved(on_error, **options):
        given = {"constraints": jaxde.host(limits, on_error=on_error), "max_evaluations": 60}
        return jaxde.minimize(jaxde.host(cost), BOX, algorithm=jaxde.sqp(), **given | options)

    calls, broken = itertools.count(), 1
    with pytest.raises(OSError) as failure:
        solved("raise", runs=70, keep_state=True)
    assert solved("raise", resume=failure.value.result).feasible.all()
    calls, broken = itertools.count(), 66
    result = solved("skip", runs=70, max_evaluations=600)
    assert result.optimality.holds.tolist() == [False] * 66 + [True] * 4


@pytest.mark.long
def test_a_job_with_host_constraints_goes_on_under_jit():
    problem = on_host().replace(equality_tolerance=1e-4)
    half = jaxde.solve(problem, max_evaluations=300, keep_state=True)
    more = jax.jit(lambda half: jaxde.solve(problem, max_evaluations=600, resume=half))(half)
    assert more.feasible and more.fun <= half.fun and more.evaluations > 500


@pytest.mark.long
@pytest.mark.parametrize("failing", [1, 30, 700, -3])
def test_a_host_job_that_failed_goes_on_and_repeats_no_call(failing, oracle, tmp_path):
    whole, calls = jaxde.solve(on_host(), max_evaluations=1500), []

    def fragile(x):
        if len(calls) == failing % whole.evaluations:
            raise RuntimeError("the licence server is down")
        return cost(x)

    options = {"max_evaluations": 1500, "checkpoint": tmp_path / "job.npz"}
    with pytest.raises(RuntimeError, match="licence"):
        jaxde.solve(on_host(calls, fragile), **options)
    result = jaxde.solve(on_host(calls, fragile), **options)
    assert_solved(result, oracle)
    assert len(calls) <= 1501
    if failing > 0:  # The last descent begins again.
        assert (result.fun, len(calls)) == (whole.fun, whole.evaluations + 1)
    assert_solved(jaxde.solve(on_host(), **options), oracle)


@pytest.mark.long
def test_ask_and_tell_uses_the_values_of_declared_constraints(oracle):
    optimizer = jaxde.optimizer(BOX, jaxde.sqp(), x0=GUESS, constraints=3, equalities=1)

    def step(state):
        x, state = optimizer.ask(state)
        return optimizer.tell(state, *(jax.vmap(own)(x) for own in (cost, product, squares)))

    state = jax.lax.while_loop(lambda state: ~optimizer.done(state), step, optimizer.init(0))
    assert optimizer.result(state).fun == pytest.approx(oracle.fun, rel=1e-5)
    with pytest.raises(ValueError, match=r"constraints=3 and equalities=1, but .* 2 and 0"):
        optimizer.tell(state, np.zeros(4), np.zeros((4, 2)))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: jaxde.optimizer(BOX, jaxde.sqp()), "give jaxde.optimizer their numbers"),
        (lambda: jaxde.solve(on_host(feasible_only=True), jaxde.sqp()), "feasible_only"),
        (lambda: jax.jit(lambda: jaxde.solve(on_host(), jaxde.sqp()))(), "outside jit"),
        (lambda: jaxde.minimize(sum, [BOX, jaxde.Integer(0, 3)], algorithm=jaxde.sqp()), "turns"),
        (lambda: jaxde.solve(HS71, jaxde.strategies.Descents(jaxde.sqp())), "restarts=True"),
        (lambda: jaxde.sqp(scale=0), "scale"),
    ],
)
def test_refusals_name_the_remedy(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def nearest(target, radius, level, algorithm=None, maximize=False):
    """The point of a ball, at a given height, that is nearest to a target."""
    sign = -1 if maximize else 1
    return jaxde.solve(
        jaxde.Problem(
            lambda x: sign * ((x - target) ** 2).sum(),
            jaxde.Real(-3, 3, 3),
            constraints=lambda x: jnp.stack([x @ x - radius**2, x[0] - 2.9]),
            equalities=lambda x: x[2] - level,
            maximize=maximize,
        ),
        algorithm or jaxde.sqp(),
    )


def nearest_in_closed_form(target, radius, level):
    flat = target[:2] * jnp.minimum(jnp.sqrt(radius**2 - level**2) / jnp.linalg.norm(target[:2]), 1)
    x = jnp.append(flat, level)
    return x, ((x - target) ** 2).sum()


@pytest.mark.long
def test_gradients_of_a_result_follow_the_constraints_that_bind():
    def found(*inputs):
        result = nearest(*inputs)
        return result.x, result.fun

    derivatives = jax.jit(jax.jacrev(found, (0, 1, 2)))
    for radius in (1.5, 4.0):
        inputs = jnp.array([2.0, 1, -1]), radius, 0.5
        expected = jax.jacrev(nearest_in_closed_form, (0, 1, 2))(*inputs)
        for one, other in zip(*map(jax.tree.leaves, (derivatives(*inputs), expected)), strict=True):
            np.testing.assert_allclose(one, other, atol=1e-5)


@pytest.mark.long
def test_gradients_of_a_maximum_and_at_a_vertex():
    inputs = jnp.array([2.0, 1, -1]), 1.5, 0.5
    found = jax.jacfwd(lambda *own: nearest(*own, jaxde.auto(), True).fun, (1, 2))(*inputs)
    expected = jax.grad(lambda *own: -nearest_in_closed_form(*own)[1], (1, 2))(*inputs)
    np.testing.assert_allclose(found, expected, rtol=1e-5)

    def plan(most, hours):
        """All of the first product that may be made, and the second with the hours left."""
        space, used = jaxde.Real(0, jnp.stack([most, 9.0])), lambda x: x[0] + 2 * x[1] - hours
        return jaxde.maximize(
            lambda x: 3 * x[0] + x[1], space, constraints=used, algorithm=jaxde.sqp()
        ).x

    np.testing.assert_allclose(jax.jacrev(plan, (0, 1))(2.0, 8.0), [[1, -0.5], [0, 0.5]], atol=1e-9)
