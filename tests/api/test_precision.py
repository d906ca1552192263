import warnings

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import jaxde
from jaxde import Ordinal, Real, Status
from tests.helpers import long

BOX = Real(-5, 5, 2)
DE = {"algorithm": jaxde.de(population_size=20), "max_evaluations": 4000}


def bowl(x, offset=0.0, scale=1.0):
    return offset + scale * ((x - 0.5) ** 2).sum()


@pytest.mark.parametrize(
    ("args", "tolerance"), [((1e8, 1), 1e-6), ((0, 1e-50), 1e-58), ((0, 1e-50), 1e-8)]
)
def test_a_plain_objective_is_searched_in_double(args, tolerance):
    result = jaxde.minimize(jaxde.host(bowl), BOX, args=args, tolerance=tolerance, **DE)
    assert result.status == Status.CONVERGED
    np.testing.assert_allclose(result.x, 0.5, atol=2e-3)
    assert result.x.dtype == np.float64
    assert jax.jit(bowl)(result.x) < 1e-5


def test_the_users_own_jax_code_keeps_its_precision():
    single = jnp.zeros(2)

    def looped(x):
        return jax.lax.fori_loop(0, 2, lambda _, total: total + jnp.asarray(x), single).sum()

    options = DE | {"max_evaluations": 40}
    assert jaxde.minimize(jaxde.host(looped), BOX, **options).x.dtype == np.float64
    assert jaxde.minimize(jaxde.host(bowl), BOX, constraints=looped, **options).feasible


def test_a_job_saved_in_single_precision_resumes(tmp_path):
    options = DE | {"max_evaluations": 40, "checkpoint": tmp_path / "c.npz"}
    jaxde.minimize(jaxde.host(bowl), BOX, precision="single", **options)
    result = jaxde.minimize(jaxde.host(bowl), BOX, **options | {"max_evaluations": 80})
    assert (result.evaluations, result.fun.dtype) == (80, np.float32)


@pytest.mark.parametrize("precision", [None, "single"])
def test_a_plain_objective_gets_listed_numbers_exactly(precision):
    table = {0.1: 2, 0.2: 1, 0.3: 0, 1 / 3: 3}
    objective, options = jaxde.host(table.__getitem__), DE | {"max_evaluations": 40}
    assert (
        jaxde.minimize(objective, Ordinal([*table]), precision=precision, **options).describe()
        == 0.3
    )


@pytest.mark.parametrize("tolerance", [None, 0, 1e-6])
@pytest.mark.parametrize("flat", [lambda x: bowl(x, 1e8), lambda x: bowl(x, scale=1e-50)])
def test_an_objective_that_float32_flattens_says_so(flat, tolerance):
    with pytest.warns(UserWarning, match="float32 rounds away"):
        result = jaxde.minimize(flat, BOX, tolerance=tolerance, **DE)
    assert result.status == (Status.BUDGET_SPENT if tolerance is None else Status.PRECISION_LIMIT)


@pytest.mark.filterwarnings("error")
@pytest.mark.long
def test_convergence_is_denied_only_where_rounding_rules():
    def status(offset, steps):
        def objective(x):
            return offset + jnp.where(steps, jnp.round(bowl(x)), bowl(x))

        return jaxde.minimize(objective, BOX, tolerance=1e-6, **DE).status

    offsets, steps = jnp.array([0, 100, 1e5, 1e6, 1e12]), jnp.array([0, 0, 1, 0, 0])
    expected = [Status.CONVERGED] * 3 + [Status.PRECISION_LIMIT] * 2
    assert jax.vmap(status)(offsets, steps).tolist() == expected
    constant = jaxde.minimize(lambda x: 0.0, BOX, constraints=bowl, tolerance=0, x0=[0.5] * 2, **DE)
    assert constant.feasible


MAGNITUDES = st.builds(
    lambda digits, power: digits * 10.0**power,
    st.floats(-1.7, 1.7),
    st.integers(-320, 308) | st.integers(-46, 38) | st.integers(-3, 9),
)
ALGORITHMS = [
    long(jaxde.auto()),
    jaxde.de(f=2, boundary="reflect"),
    long(jaxde.de(f=2, boundary="midpoint")),
]


@pytest.mark.parametrize("precision", ["single", long("double")])
@pytest.mark.parametrize("algorithm", ALGORITHMS, ids=["auto", "reflect", "midpoint"])
@settings(max_examples=60, deadline=None, derandomize=True, database=None)
@given(start=MAGNITUDES, width=MAGNITUDES, share=st.none() | st.integers(-16, 1), log=st.booleans())
@pytest.mark.long
def test_no_design_is_ever_out_of_bounds(precision, algorithm, start, width, share, log):
    start = abs(start) if log else start
    low, high = sorted([start, start + (abs(width) if share is None else abs(start) * 10.0**share)])
    if not low < high < np.inf or (log and not low):
        return
    space = Real(low, high, 2, log=log)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "float.. can hardly")
        try:
            result = jaxde.minimize(
                SEEKS_THE_CORNER,
                space,
                algorithm=algorithm,
                max_evaluations=300,
                precision=precision,
                x0=[low, high],
            )
        except ValueError as error:
            assert ("float32" if precision == "single" else "float64") in str(error)
            assert ("x64" in str(error)) == (precision == "single")
            return
    x = np.vstack([result.evaluated.x, result.x]).astype(float)
    assert ((low <= x) & (x <= high)).all()


SEEKS_THE_CORNER = jaxde.host(lambda x: x[:, 0] / 2 - x[:, 1] / 2, vectorized=True, record=True)


@pytest.mark.long
def test_the_polish_stays_within_bounds_that_float32_cannot_hold():
    result = jaxde.minimize(lambda x: x[0] - x[1], Real(0.7, 1.1, 2), max_evaluations=400)
    assert 0.7 <= float(result.x[0]) < 0.700001
    assert 1.099999 < float(result.x[1]) <= 1.1


def test_bounds_that_the_precision_cannot_tell_apart():
    for space in (Real(2459000.55, 2459000.70), Real(1e-50, 1e-40)):
        with pytest.raises(ValueError, match=r"no float32 lies in .*precision=\"double\""):
            jaxde.optimizer(space)
    with pytest.warns(UserWarning, match="float32 can hardly tell"):
        jaxde.optimizer(Real(2459000, 2459001))
    pinned = jaxde.Problem(jnp.sum, Real([0.1, -(10**20)], [0.1, 0]))
    assert pinned.describe(jaxde.solve(pinned, **DE).x)[0] == 0.1


def test_a_host_function_inside_jit_has_doubles_under_a_scoped_x64():
    offset = 1 + 1e-12
    objective = jaxde.host(lambda x: (x[:, 0] - offset) ** 2 + 1e-60, vectorized=True)
    options = {"algorithm": jaxde.de(), "max_evaluations": 4000}
    with jax.enable_x64():
        result = jax.jit(lambda: jaxde.minimize(objective, jaxde.Real(0, 2, 1), **options))()
        assert abs(result.x[0] - offset) < 1e-14 and result.fun > 0
