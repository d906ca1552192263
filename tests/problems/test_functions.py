import jax
import numpy as np
import pytest
from optproblems import cec2005
from scipy.optimize import rosen

from jaxde_problems import catalogue, load

pytestmark = pytest.mark.usefixtures("x64")


def names(*groups):
    return [entry.name for entry in catalogue() if entry.group in groups]


def penalized(x):
    y = 1 + (x + 1) / 4
    waves = 10 * np.sin(np.pi * y) ** 2
    walls = sum(100 * (abs(v) - 10) ** 4 for v in x if abs(v) > 10)
    return np.pi / 4 * (waves[0] + (y[:-1] - 1) ** 2 @ (1 + waves[1:]) + (y[-1] - 1) ** 2) + walls


def ackley(x):
    radius, waves = np.sqrt(np.mean(x**2)), np.cos(2 * np.pi * x).mean()
    return 20 + np.e - 20 * np.exp(-0.2 * radius) - np.exp(waves)


X = np.array([1.25, -12.5, 0.3, 4.0])
WHOLE = np.array([100, -100, 7, -100], np.int32)
TEXTBOOK = {
    "rosenbrock": rosen(X),
    "griewank": X @ X / 4000 - np.prod(np.cos(X / np.sqrt([1, 2, 3, 4]))) + 1,
    "ssde-f1": X @ X,
    "ssde-f2": 18.05 + 18.75,
    "ssde-f3": 1.25**2 + 11.25**2 + 10.95**2 + 6.95**2,
    "ssde-f4": 12.5,
    "ssde-f5": penalized(X),
    "ssde-f6": 1 + 144 + 0 + 16,
    "ssde-f6-smooth": (X + 0.5) @ (X + 0.5),
    "ssde-f7-noiseless": X**4 @ [1, 2, 3, 4],
    "ssde-f8": 4 * 418.98288727243369 - X @ np.sin(np.sqrt(abs(X))),
    "ssde-f9": X @ X + 40 - 10 * np.cos(2 * np.pi * X).sum(),
    "ssde-f10": ackley(X),
}


@pytest.mark.parametrize("name", TEXTBOOK)
def test_values_and_slopes_follow_the_textbook(name, call):
    problem = load(name, dimension=4)
    assert call(problem, X) == pytest.approx(TEXTBOOK[name], rel=1e-12)
    step = np.array([1e-6, 0, 0, 0])
    ahead, behind = call(problem, np.array([X + step, X - step]), many=True)
    slope = jax.jit(jax.grad(problem.objective))(X)[0]
    assert slope == pytest.approx((ahead - behind) / 2e-6, rel=1e-3, abs=1e-4)


@pytest.mark.parametrize(
    "name", sorted({*names("classic", "ssde", "sede", "cec2005")} - {"ssde-f7"})
)
def test_the_solution_is_in_bounds_and_attains_the_optimum(name, call):
    problem = load(name)
    key = {"key": jax.random.key(0)} if problem.noisy else {}
    problem.space.check_value(problem.solution)
    assert call(problem, problem.solution, **key) == pytest.approx(problem.optimum, abs=1e-11)


def test_long_vectors_have_the_same_partial_sums(call):
    assert call(load("ssde-f3:200"), np.ones(200)) == 200 * 201 * 401 / 6


@pytest.mark.parametrize(
    ("name", "size", "value"),
    [
        ("sede-f1:4", 4, 307),
        ("sede-f2:4", 4, 30049),
        ("sede-f4", 2, 9889**2 + 10093**2),
        ("sede-f5", 2, 109989**2 + 40293**2),
        ("sede-f6", 2, 100 * 10100**2 + 99**2),
        ("sede-f7", 4, 900**2 + 5 * 107**2 + 114**4 + 10 * 200**4),
    ],
)
def test_integer_programs_do_not_overflow(name, size, value, call):
    assert call(load(name), WHOLE[:size]) == value
    with jax.enable_x64(False):
        assert call(load(name), WHOLE[:size]) == pytest.approx(value, rel=1e-6)


def test_noise_has_the_stated_distribution():
    keys = jax.random.split(jax.random.key(0), 4000)

    def draws(problem, x):
        return jax.jit(jax.vmap(lambda key: problem.objective(x, *problem.args, key=key)))(keys)

    uniform = draws(load("ssde-f7:2"), np.ones(2)) - 3
    assert np.quantile(uniform, [0, 0.5, 1]) == pytest.approx([0, 0.5, 1], abs=0.03)
    noisy = load("cec2005-f4:2", bias=False)
    factor = draws(noisy, noisy.solution + np.array([0, 1]))
    assert factor.min() >= 1
    assert factor.mean() == pytest.approx(1 + 0.4 * np.sqrt(2 / np.pi), abs=0.02)


@pytest.mark.parametrize("number", range(1, 15))
def test_cec2005_matches_the_official_values(number, public_data, call):
    lines = (public_data / f"cec2005/test_data/test_data_func{number}.txt").read_text().split()
    points, values = np.split(np.array(lines, float), [500])
    noiseless = load(f"cec2005-f{2 if number == 4 else number}:50")  # F4 is F2 with noise.
    found = call(noiseless, points.reshape(10, 50), many=True)
    assert found == pytest.approx(values, rel=1e-9)


@pytest.mark.parametrize("number", sorted({*range(1, 15)} - {4}))
def test_cec2005_matches_optproblems_in_float32(number, call):
    problem, peer = load(f"cec2005-f{number}"), getattr(cec2005, f"F{number}")(10)
    points = np.random.default_rng(number).uniform(problem.space.low, problem.space.high, (5, 10))
    with jax.enable_x64(False):
        found = call(problem, points, many=True)
    assert found == pytest.approx([peer.objective_function(list(x)) for x in points], rel=2e-4)


def test_tiny_errors_show_without_the_bias(call):
    problem = load("cec2005-f1", bias=False)
    assert call(problem, problem.solution + 1e-10) == pytest.approx(1e-19, rel=1e-3, abs=0)


# How many inequalities hold with no slack at the optimum, where any do.
ACTIVE = {"g01": 6, "g02": 1, "g04": 2, "g06": 2, "g07": 6, "g09": 2, "g10": 6}
ACTIVE |= {"g16": 5, "g18": 6, "g19": 5, "g21": 1, "g22": 1, "g23": 1, "g24": 2}


@pytest.mark.parametrize("name", [name for name in names("cec2006") if name != "g20"])
def test_cec2006_at_the_published_optimum(name, call):
    problem = load(name)
    problem.space.check_value(problem.solution)
    assert call(problem, problem.solution) == pytest.approx(problem.optimum, rel=1e-10)
    slack = call(problem, problem.solution, "constraints") if problem.constraints else np.zeros(0)
    assert (slack < 1e-8).all()
    assert (slack > -1e-6).sum() == ACTIVE.get(name, 0)
    if problem.equalities:
        missed = abs(call(problem, problem.solution, "equalities"))
        if name in ("g17", "g22"):  # Their published designs do not use all of each tolerance.
            assert 9e-5 < missed.max() <= 1e-4
        else:
            assert missed == pytest.approx(1e-4, rel=1e-5)


@pytest.mark.parametrize("number", range(14, 25))
def test_cec2006_agrees_with_pymoo(number, call):
    theirs = pytest.importorskip("pymoo.problems").get_problem(f"g{number}")
    problem, x = load(f"g{number}"), np.random.default_rng(0).uniform(theirs.xl, theirs.xu)
    expected = theirs.evaluate(x, return_as_dictionary=True)
    for role, name in (("objective", "F"), ("constraints", "G"), ("equalities", "H")):
        if getattr(problem, role):
            np.testing.assert_allclose(np.ravel(call(problem, x, role)), expected[name], 1e-10)
