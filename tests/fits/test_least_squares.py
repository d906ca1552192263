"""`least_squares` with the options of `minimize`, and on fits that are hard to find."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxde
from experiments.benchmarks import curves, nist
from jaxde import study
from tests.fits.test_errors import BOUNDS, LINE, T, Y, curve_fit, decay, fitted, long, regression
from tests.helpers import assert_same


@pytest.mark.parametrize(
    ("residuals", "options", "error", "words"),
    [
        (decay, {"loss": "l1"}, ValueError, "loss must be one of"),
        (decay, {"f_scale": 0}, ValueError, "f_scale must be above 0"),
        (decay, {"sigma": [1, -1]}, ValueError, "sigma must be above 0"),
        (decay, {"sigma": np.ones(7)}, ValueError, r"shaped like the residuals, \(40,\)"),
        (decay, {"has_aux": True}, TypeError, r"pair \(residuals, aux\)"),
        (lambda p: None, {}, TypeError, "returned None"),
        (lambda p: {}, {}, ValueError, "no residuals"),
        (lambda p: p > 0, {}, TypeError, "residuals must be numbers"),
        (Y, {}, TypeError, "residuals must be one function"),
    ],
)
def test_bad_input_is_named(residuals, options, error, words):
    with pytest.raises(error, match=words):
        jaxde.least_squares(residuals, BOUNDS, **options)


def test_minimize_points_a_vector_to_the_right_doors():
    with pytest.raises(ValueError, match=r"least_squares.*pareto"):
        jaxde.minimize(decay, BOUNDS)
    with pytest.raises(ValueError, match="needs residuals"):
        jaxde.minimize(sum, BOUNDS, algorithm=jaxde.strategies.LevenbergMarquardt())


@long
@pytest.mark.parametrize("bounded", [False, True])
@pytest.mark.parametrize("name", ["BoxBOD", "Eckerle4", "Lanczos3", "MGH09", "MGH17", "Thurber"])
def test_nist_fits_have_their_certified_values(name, bounded, public_data):
    regression = nist.Regression.read(public_data / "nist", name)
    fit = regression.fit(bounded, runs=4)
    assert sum(map(regression.is_solved, fit.x, fit.x_error)) >= 3


@long
def test_oscillations_are_all_fitted_under_vmap():
    data, true = curves.OSCILLATIONS.data(40, seed=1)
    fits = jax.jit(lambda: jax.vmap(curves.OSCILLATIONS.fit)(data))()
    assert (fits.fun <= true).all() and fits.covariance.shape == (40, 5, 5)
    assert np.mean(fits.evaluations) < 400 and fits.residuals.shape == (40, 64)


@long
def test_data_in_a_random_order_end_no_fit_early_for_looking_like_noise():
    family = curves.PEAKS_AND_WAVES
    family = family._replace(times=np.random.default_rng(0).permutation(family.times))
    data, true = family.data(4, seed=1)
    fits = jax.vmap(family.fit)(data)
    assert (fits.fun <= true).all() and (fits.status == jaxde.Status.BUDGET_SPENT).all()


@long
def test_lanes_that_take_turns_give_what_each_gives_alone(monkeypatch):
    monkeypatch.setattr(jax, "device_count", lambda: 1)
    data = np.array([Y, 2 * Y - 1])

    def rate(y):
        return jaxde.least_squares(lambda p: p[0] * jnp.exp(-p[1] * T.copy()) + p[2] - y, BOUNDS).x[
            1
        ]

    rates, slopes = jax.jit(jax.vmap(jax.value_and_grad(rate)))(data)
    np.testing.assert_allclose(rates, curve_fit()[0][1], 1e-3)
    np.testing.assert_allclose(slopes[0], 2 * slopes[1], atol=1e-3)


@long
def test_the_gradient_of_a_linear_fit_is_the_pseudo_inverse(x64):
    def values(y):
        return jaxde.least_squares(lambda p: p[0] + p[1] * T - y, [(-9, 9)] * 2).x

    wanted = np.linalg.pinv(np.column_stack([T**0, T]))
    np.testing.assert_allclose(jax.jit(jax.jacrev(values))(LINE), wanted, atol=1e-9)


@long
def test_residuals_that_are_nan_in_most_of_the_space_lose_there():
    def residuals(p):
        return jnp.sqrt(p[0] - 8) + jnp.log(-p[1]) * T - LINE, p.sum()

    fit, ((start, slope), _) = fitted(residuals, [(-10, 10)] * 2, has_aux=True), regression(T**0, T)
    np.testing.assert_allclose(fit.x, [8 + start**2, -np.exp(slope)], 1e-7)
    assert fit.aux == fit.x.sum() and np.isfinite(fit.x_error).all()


@long
def test_a_staircase_is_left_to_de():
    fit = fitted(lambda p: jnp.floor(p * 4) - jnp.array([7, -13, 22]), [(-9, 9)] * 3)
    assert fit.fun == 0 and np.isinf(fit.x_error).all()


@long
def test_a_function_with_only_a_reverse_rule_is_fitted():
    @jax.custom_vjp
    def exp(x):
        return jnp.exp(x)

    exp.defvjp(lambda x: (jnp.exp(x),) * 2, lambda value, change: (value * change,))
    fit = fitted(lambda p: p[0] * exp(-p[1] * T) + p[2] - Y, BOUNDS)
    np.testing.assert_allclose(fit.covariance, curve_fit()[1], 1e-4)


@long
@pytest.mark.parametrize("algorithm", [jaxde.shade(), jaxde.strategies.LevenbergMarquardt()])
def test_any_algorithm_gives_errors(algorithm):
    fit = fitted(decay, BOUNDS, algorithm=algorithm, max_evaluations=20_000)
    np.testing.assert_allclose(fit.covariance, curve_fit()[1], 1e-3)


@long
def test_a_space_without_reals_has_no_errors():
    fit = fitted(lambda n: n[0] + n[1] * T - LINE, jaxde.Integer(-9, 9, 2), max_evaluations=1000)
    assert fit.x.tolist() == [1, 2] and np.isnan(fit.x_error).all() and "[1, 2]" in str(fit)


@long
@pytest.mark.parametrize("on_host", [False, True])
def test_a_fit_goes_through_files_and_on(on_host, tmp_path):
    calls = []

    def plain(p):
        calls.append(p)
        return {"data": decay(p, Y, np)}

    residuals = jaxde.host(plain, record=True) if on_host else lambda p: {"data": decay(p)}
    options = {"runs": 2, "max_evaluations": 200, "checkpoint": tmp_path / "fit.npz"}
    fit, spent = fitted(residuals, BOUNDS, keep_state=True, **options), len(calls)
    study.save(tmp_path / "saved.npz", fit)
    loaded, again = study.load(tmp_path / "saved.npz"), fitted(residuals, BOUNDS, **options)
    for other in (loaded, again):
        names = "x", "x_error", "covariance", "residuals", "at_bound"
        assert_same(*([getattr(own, name) for name in names] for own in (fit, other)))
        assert str(other) == str(fit)
    assert len(calls) == spent == on_host * fit.evaluations.sum() and (fit.evaluations <= 200).all()

    longer = fitted(residuals, BOUNDS, **options | {"max_evaluations": 600})
    for more in (longer, fitted(residuals, BOUNDS, resume=loaded, max_evaluations=600)):
        np.testing.assert_allclose(more.covariance[1], curve_fit()[1], 1e-4)
        assert (more.evaluations > fit.evaluations).all()
    with pytest.raises(jaxde.StorageError, match="loss"):
        fitted(residuals, BOUNDS, sigma=2, **options | {"max_evaluations": 600})


@long
def test_a_host_function_that_fails_loses_nothing():
    def fragile(p):
        if p[1] > 3:
            raise ArithmeticError
        return decay(p, Y, np)

    fit = fitted(jaxde.host(fragile, on_error="skip", cache=True), BOUNDS, max_evaluations=800)
    np.testing.assert_allclose(fit.covariance, curve_fit()[1], 1e-4)
    with pytest.raises(ArithmeticError) as caught:
        fitted(jaxde.host(fragile), BOUNDS, x0=[1, 1, 0])
    kept = caught.value.result
    np.testing.assert_allclose(kept.residuals, decay(kept.x, Y, np))
    assert np.isnan(kept.x_error).all() and "error not known" in str(kept)


@long
def test_numpy_data_that_are_closed_over_serve_both_precisions():
    times = np.linspace(0, 1, 5)
    for precision in ("single", "double", "single"):
        options = {"precision": precision, "algorithm": jaxde.de()}
        result = jaxde.minimize(
            lambda p: abs(p * times - 2 * times).sum(), jaxde.Real(0, 5), **options
        )
        assert result.x == pytest.approx(2)


@long
def test_a_fit_keeps_to_strict_promotion():
    with jax.numpy_dtype_promotion("strict"), jax.numpy_rank_promotion("raise"):
        fit = jaxde.least_squares(lambda p: decay(p), BOUNDS, loss="huber", sigma=0.05, f_scale=9)
    np.testing.assert_allclose(fit.x, curve_fit()[0], 1e-3)
