"""Options and results, side by side with SciPy."""

import functools
import inspect
import pickle
import re

import numpy as np
import pytest
import scipy.optimize
from scipy.optimize import Bounds, OptimizeResult, minimize, rosen

import jaxde
import jaxde.scipy


def bowl(x, centre=0.5):
    return float(np.sum((x - centre) ** 2)) + 1


def recording(function):
    def recorded(x, *args):
        recorded.points.append(x.copy())
        return function(x, *args)

    recorded.points = []
    return recorded


def test_the_signature_is_scipys():
    def parameters(module):
        signature = inspect.signature(module.differential_evolution)
        return [(p.name, p.kind, p.default) for p in signature.parameters.values()]

    assert parameters(jaxde.scipy) == parameters(scipy.optimize)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"polish": False},
        {"maxiter": 0},
        {"maxiter": 2},
        {"maxiter": None},
        {"tol": 0, "atol": 9},
    ],
)
def test_results_have_the_same_fields_and_types(ours, theirs, options):
    mine, reference = ours(bowl, **options), theirs(bowl, **options)
    assert isinstance(mine, OptimizeResult)
    assert mine.keys() == reference.keys()
    for name, value in reference.items():
        assert isinstance(mine[name], type(value)), name
        assert np.shape(mine[name]) == np.shape(value), name
    assert (mine.success, mine.message) == (reference.success, reference.message)
    assert mine.fun == pytest.approx(reference.fun, abs=0.05)
    if options.get("maxiter") is not None or "atol" in options:
        assert mine.nit == reference.nit


@pytest.mark.parametrize("polish", [False, True])
def test_the_result_is_consistent(ours, polish):
    function = recording(bowl)
    result = ours(function, polish=polish)
    assert result.nfev == len(function.points)
    assert result.population_energies.tolist() == [bowl(x) for x in result.population]
    assert result.fun == bowl(result.x) == result.population_energies.min()
    assert (result.x == result.population[0]).all()
    assert result.x.flags.writeable and result.population.flags.writeable


def test_it_stops_at_the_first_generation_within_tolerance(either):
    seen = []
    either(
        bowl,
        tol=1e-3,
        atol=1e-4,
        polish=False,
        callback=lambda intermediate_result: seen.append(
            intermediate_result.population_energies.copy()
        ),
    )
    met = [energies.std() <= 1e-4 + 1e-3 * abs(energies.mean()) for energies in seen]
    assert met == [False] * (len(seen) - 1) + [True]


def test_a_minimum_of_zero_converges(either):
    result = either(lambda x: float(x @ x), polish=False)
    assert result.success and result.fun < 1e-28


def test_bounds_objects_and_args(either):
    result = either(bowl, bounds=Bounds([-2, 0], [2, 1]), args=(-1.0,))
    assert result.x == pytest.approx([-1, 0], abs=1e-6)


def test_no_point_outside_the_bounds_is_evaluated(ours):
    function = recording(lambda x: x[0] - x[1])
    result = ours(function, bounds=[(0.1, 0.7)] * 2, x0=[0.1, 0.7], tol=0, maxiter=200)
    assert np.min(function.points) >= 0.1 and np.max(function.points) <= 0.7
    assert result.x == pytest.approx([0.1, 0.7], abs=1e-15)


@pytest.mark.parametrize("second", [(0, 2), (0.3, 0.3)])
def test_fixed_variables_are_exact_and_add_no_members(either, second):
    result = either(bowl, bounds=[(0.1, 0.1), second], popsize=30)
    assert result.x[0] == 0.1 and result.success
    assert result.population.shape == (30, 2)


def test_integrality(either):
    function = recording(lambda x: bowl(x, np.array([1.3, 0.25])))
    result = either(function, integrality=[True, False])
    assert result.x == pytest.approx([1, 0.25], abs=1e-4)
    assert {x[0] for x in function.points} == {-2, -1, 0, 1, 2}
    whole = either(bowl, args=(1.3,), integrality=True)
    assert whole.x.tolist() == [1, 1] and whole.nfev == 30 * (whole.nit + 1)


def test_whole_numbers_start_uniform_and_inside_the_bounds(ours):
    result = ours(bowl, bounds=[(0.4, 3.6)] * 2, integrality=True, maxiter=0)
    assert np.bincount(result.population.astype(int).ravel()).tolist() == [0, 20, 20, 20]


@pytest.mark.parametrize("init", ["latinhypercube", "sobol", "halton", "random"])
def test_named_starts(ours, theirs, init):
    mine, reference = (solve(bowl, init=init, maxiter=0, polish=False) for solve in (ours, theirs))
    assert mine.population.shape == reference.population.shape
    strata = np.floor((mine.population[:, 0] + 2) / 4 * len(mine.population))
    assert (len(set(strata)) > 0.8 * len(strata)) == (init != "random")


def test_a_given_start_is_clipped_and_x0_replaces_its_first_member(either):
    function, init = recording(bowl), np.linspace(-3, 3, 60).reshape(30, 2)
    either(function, init=init, x0=[0.25, 1], maxiter=0, polish=False)
    np.testing.assert_allclose(function.points, [[0.25, 1], *init[1:].clip(-2, 2)], atol=1e-15)


@pytest.mark.parametrize(
    "source",
    [
        lambda n: {"rng": n},
        lambda n: {"rng": np.random.default_rng(n)},
        lambda n: {"rng": np.random.SeedSequence(n)},
        lambda n: {"seed": n},
        lambda n: {"seed": np.random.RandomState(n)},
        lambda n: np.random.seed(n) or {},
    ],
)
def test_seeds_repeat(source):
    solve = functools.partial(jaxde.scipy.differential_evolution, bowl, [(-2, 2)] * 2, maxiter=3)
    first, other, again = (solve(**source(n)).population for n in (0, 1, 0))
    assert (first == again).all() and (first != other).any()


def test_callbacks_of_both_forms_can_stop_the_search(either):
    def new(intermediate_result):
        assert intermediate_result.message == "in progress"
        assert intermediate_result.fun == bowl(intermediate_result.x)
        if intermediate_result.nit == 2:
            raise StopIteration

    for callback, nit in ((new, 2), (lambda x, convergence: x.shape == (2,), 1)):
        result = either(bowl, callback=callback)
        assert (result.nit, result.success) == (nit, False)
        assert result.message == "callback function requested stop early"
        assert result.fun == pytest.approx(1)


def test_convergence_passes_one_at_the_end(either):
    seen = []
    either(bowl, callback=lambda x, convergence: seen.append(convergence))
    assert max(seen[:-1]) < 1 <= seen[-1]


def test_disp_prints_the_same_lines(ours, theirs, capsys):
    def printed(solve):
        solve(bowl, disp=True, maxiter=2)
        return re.sub(r"\d\.\d+", "VALUE", capsys.readouterr().out)

    assert printed(ours) == printed(theirs) != ""


def test_vectorized_calls_get_columns_and_count_once(either):
    function = recording(rosen)
    result = either(function, vectorized=True, updating="deferred", polish=False, maxiter=5)
    assert [x.shape for x in function.points] == [(2, 30)] * 6 and result.nfev == 6
    assert either(rosen, vectorized=True, updating="deferred").x == pytest.approx([1, 1])


def test_workers_change_no_result(ours):
    sizes = []

    def mapper(function, points):
        sizes.append(len(points))
        return map(pickle.loads(pickle.dumps(function)), points)

    solve = functools.partial(ours, updating="deferred", maxiter=3, args=(1,))
    serial = solve(np.linalg.norm)
    rowwise = jaxde.host(lambda x, order: np.linalg.norm(x, order, axis=1), vectorized=True)
    for result in (
        solve(np.linalg.norm, workers=mapper),
        solve(np.linalg.norm, workers=2),
        solve(rowwise),
    ):
        assert (result.population == serial.population).all()
    assert sizes[:4] == [30] * 4 and sum(sizes) == serial.nfev


def test_a_callable_polish(either):
    result = either(bowl, polish=functools.partial(minimize, method="SLSQP"), maxiter=1)
    assert result.x == pytest.approx([0.5, 0.5], abs=1e-4)

    def outside(function, x, bounds, constraints):
        assert function is bowl and bounds.ub.tolist() == [2, 2] and constraints == ()
        return OptimizeResult(x=np.full(2, 3.0), fun=0.0, success=True, nfev=7)

    result = either(bowl, polish=outside, maxiter=1)
    assert result.fun > 1 and result.nfev == 67


def test_nan_never_wins(ours):
    result = ours(lambda x: np.nan if x[0] < 0 else bowl(x))
    assert result.success and result.x == pytest.approx([0.5, 0.5], abs=1e-6)
    result = ours(lambda x: float("nan"), maxiter=3, polish=False)
    assert not result.success and result.fun == np.inf


def test_outputs_may_be_any_single_number(either):
    result = either(lambda x: [bowl(x)], polish=False)
    assert result.fun == pytest.approx(1, abs=0.01)


def test_an_objective_may_overwrite_its_argument(ours):
    def shifting(x):
        x -= 0.5
        return float(x @ x) + 1

    assert ours(shifting).x == pytest.approx([0.5, 0.5], abs=1e-6)
