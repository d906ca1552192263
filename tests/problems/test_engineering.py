import jax
import numpy as np
import pytest
from scipy.optimize import minimize

from jaxde_problems import load
from jaxde_problems.engineering import insulation
from jaxde_problems.engineering.conductivity import MATERIALS, integral_pieces

pytestmark = pytest.mark.usefixtures("x64")

BEAM = {
    "material": 0,
    "joint": 1,
    "weld_thickness": 0.25,
    "weld_length": 1.1411907571,
    "beam_height": 8.25,
    "beam_width": 0.25,
}
BEST_MATERIALS = np.array([1, 1, 1, 1, 3, 3, 3, 0], np.int32)  # Nylon, epoxy and teflon.


def test_pressure_vessel_at_its_optimum(call):
    problem = load("pressure-vessel")
    x = {
        "shell_thickness": 0.8125,
        "head_thickness": 0.4375,
        "radius": 42.098445596,
        "length": 176.636595842,
    }
    assert call(problem, x) == pytest.approx(6059.714335048, abs=1e-6)
    slack = [0, -0.0358808, 0, -0.2640142]
    assert call(problem, x, "constraints") == pytest.approx(slack, abs=1e-7)


def test_welded_beam_at_its_optimum(call):
    problem = load("welded-beam")
    assert call(problem, BEAM) == pytest.approx(1.5808928449, abs=1e-9)
    shares = [1, 29619.83 / 30000, 1, 1.508953 / 5, 0.0156377 / 0.25, 2 - 10122.53 / 6000]
    assert call(problem, BEAM, "constraints") + 1 == pytest.approx(shares, abs=1e-4)
    assert [problem.describe(BEAM)[key] for key in ("material", "joint")] == ["steel", "four-sided"]


@pytest.mark.parametrize(("joint", "best"), [(0, 1.7631), (1, 1.5809)])
def test_no_stock_sizes_beat_the_known_beams(joint, best):
    problem = load("welded-beam")
    axes = np.arange(2, 9) / 16, np.arange(100, 161) / 16, np.arange(2, 9) / 16
    sizes = (axis.ravel() for axis in np.meshgrid(*axes))
    designs = dict(zip(("weld_thickness", "beam_height", "beam_width"), sizes, strict=True))

    def cheapest(sizes):
        def cost(length):
            x = {**BEAM, **sizes, "joint": joint, "weld_length": length}
            return jax.numpy.where(problem.constraints(x).max() <= 0, problem.objective(x), np.inf)

        return jax.vmap(cost)(np.arange(1, 4, 0.001)).min()

    assert jax.jit(jax.vmap(cheapest))(designs).min() == pytest.approx(best, abs=5e-4)


def test_conductivity_integrals():
    def power(material):
        return insulation.power(np.zeros(0), np.ones(1), material[None], *integral_pieces())

    integrals = jax.jit(jax.vmap(power))(np.arange(7)) / (5 * (300 / 4.2 - 1))
    expected = [0.697594, 0.894252, 1.083222, 0.765942, 30.112231, 612.729842, 171.711423]
    assert integrals == pytest.approx(expected, abs=1e-6)


def test_a_known_insulation_design_is_in_the_box_and_described_physically(call):
    kelvin = np.array([4.2, 4.201, 9.6, 19.4, 37.3, 70.999, 71, 149.6, 300])
    shares = np.array([0.06, 9.40, 12.85, 17.55, 20.99, 0.06, 19.15, 19.94]) / 100
    way = np.interp(np.log(kelvin), np.log([4.2, 71 - 1e-12, 71, 300]), [0.08, 0.56, 0.72, 1])
    way[0] = 0
    widths = shares / np.sqrt(np.diff(np.log(kelvin)))
    x = {"steps": np.diff(way), "widths": widths, "materials": BEST_MATERIALS}
    problem = load("thermal-insulation:7")
    for key, variable in problem.space.items():
        variable.check_value(x[key])
    assert call(problem, x) == pytest.approx(24.596809, abs=1e-6)
    described = problem.describe(x)
    assert described["temperatures"] == pytest.approx(kelvin[1:-1])
    assert described["thicknesses"] == pytest.approx(shares)
    assert described["materials"][-2:] == ["epoxy normal", "teflon"]


def test_descent_approaches_the_infimum_of_insulation_from_above(call):
    problem = load("thermal-insulation:7")

    def design(z):
        return {"steps": z[:8], "widths": z[8:], "materials": BEST_MATERIALS}

    slope = jax.jit(jax.value_and_grad(lambda z: problem.objective(design(z), *problem.args)))
    start = np.concatenate([np.diff([0, 0.04, 0.22, 0.34, 0.45, 0.6, 0.68, 0.86, 1]), [0.5] * 8])
    found = minimize(slope, start, jac=True, bounds=[(1e-3, 1)] * 16)
    assert found.fun == pytest.approx(problem.optimum, abs=1e-4)
    with jax.enable_x64(False):
        rounded = call(load("thermal-insulation:7"), design(found.x))
    assert problem.optimum - 1e-4 < rounded < problem.optimum + 0.02


@pytest.mark.parametrize("x64_on", [False, True])
def test_extreme_insulation_designs_stay_finite_and_above_the_infimum(x64_on, call):
    problem, random, shape = load("thermal-insulation"), np.random.default_rng(0), (5000, 11)
    x = {
        "steps": random.choice([1e-9, 1e-7, 1e-4, 0.3, 1], shape),
        "widths": random.choice([1e-3, 0.5, 1], shape),
        "materials": random.integers(len(MATERIALS), size=shape),
    }
    with jax.enable_x64(x64_on):
        values = call(problem, x, many=True)
    assert np.isfinite(values).all()
    assert values.min() > problem.optimum
    assert load("thermal-insulation:11").optimum is None
