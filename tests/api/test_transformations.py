"""`minimize` inside JAX's transformations, and its gradients."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxde
from jaxde import Real

DE = {"algorithm": jaxde.de(population_size=20, f=0.7), "max_evaluations": 4000}


def distance(x, centre):
    return ((x - centre) ** 2).sum()


def test_vmap_over_args_bounds_x0_and_settings():
    def solve(centre, high, f):
        algorithm = jaxde.de(population_size=20, f=f)
        return jaxde.minimize(
            distance, Real(0, high), args=(centre,), x0=high + 1, algorithm=algorithm
        ).x

    found = jax.jit(jax.vmap(solve))(
        jnp.array([1.0, 9.0]), jnp.array([5.0, 4.0]), jnp.array([0.5, 0.8])
    )
    np.testing.assert_allclose(found, [1, 4], atol=1e-4)


@pytest.mark.long
def test_scan_over_traced_distances():
    def shortest(_, points):
        distances = abs(points[:, None] - points[None])
        result = jaxde.minimize(
            lambda tour: distances[tour, jnp.roll(tour, -1)].sum(),
            jaxde.Tour(distances),
            max_evaluations=400,
        )
        return None, result.fun

    points = np.random.default_rng(0).random((3, 12))
    np.testing.assert_allclose(
        jax.lax.scan(shortest, None, points)[1], 2 * np.ptp(points, axis=1), rtol=1e-5
    )


@pytest.mark.long
def test_nested_in_another_minimize():
    small = {"algorithm": jaxde.de(population_size=10, f=0.8), "max_evaluations": 400}

    def worst_case(x):
        return -jaxde.minimize(lambda y: -((x - y) ** 2), Real(1, 3), **small).fun

    assert jaxde.minimize(worst_case, Real(-5, 5), **small).x == pytest.approx(2, abs=0.01)


def test_big_data_in_args_is_not_baked_into_the_program():
    solve = jax.jit(lambda data: jaxde.minimize(distance, Real(0, 1), args=(data,), **DE).x)
    assert len(solve.lower(np.random.default_rng(0).random(10**6)).as_text()) < 500_000


def test_options_that_need_python_are_refused_under_jit():
    with pytest.raises(ValueError, match="inside jit"):
        jax.jit(lambda: jaxde.minimize(jnp.sum, Real(0, 1), time_limit=1))()


def coupled(x, theta):
    a, b, c = x["real"]
    smooth = (
        (a - theta[0]) ** 2
        + (b - a * theta[1]) ** 2
        + 0.3 * jnp.cosh(b)
        + (c - 9 * theta[0]) ** 2
        + a * c / 5
    )
    return smooth + jnp.log(x["scale"] / theta[1]) ** 2 + theta[1] * (x["step"] - 1.2) ** 2


@pytest.mark.parametrize("closure", [False, True], ids=["args", "closure"])
@pytest.mark.long
def test_gradients_match_finite_differences(closure, x64):
    def solve(theta):
        # The third real rests on its upper bound, which moves with theta, as does the table.
        space = {
            "real": Real(-3, jnp.array([3, 3, theta[2]])),
            "scale": Real(0.01, 10, log=True),
            "step": jaxde.Ordinal(jnp.array([0, theta[2], 5])),
        }
        objective, args = (lambda x: -coupled(x, theta), ()) if closure else (coupled, (theta,))
        problem = jaxde.Problem(objective, space, args=args, maximize=closure)
        result = jaxde.solve(
            problem, jaxde.de(population_size=30, f=0.7), max_evaluations=15_000, polish=True
        )
        return jnp.hstack([result.fun, result.x["real"], result.x["scale"]])

    theta, steps = jnp.array([0.7, 1.3, 1.5]), 1e-3 * jnp.eye(3)
    ahead, behind = jnp.split(
        jax.jit(jax.vmap(solve))(jnp.vstack([theta + steps, theta - steps])), 2
    )
    jacobian = jax.jacrev(solve)(theta) if closure else jax.jacrev(jax.jit(solve))(theta)
    np.testing.assert_allclose(jacobian, (ahead - behind).T / 2e-3, atol=2e-3)


@pytest.mark.long
def test_second_derivative_of_the_best_of_many_runs(x64):
    def least(theta):  # The minimum is -theta^2 / 4.
        return jaxde.minimize(lambda x: x**2 - theta * x, Real(-5, 5), runs=2, **DE).best().fun

    assert jax.jit(jax.grad(jax.grad(least)))(1.0) == pytest.approx(-0.5)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        (lambda c: {"constraints": jaxde.host(lambda x, c: c - x)}, "host"),
        (lambda c: {"repair": lambda x, c: jnp.maximum(x, c)}, "repair"),
        (lambda c: {"algorithm": jaxde.de(f=c)}, "F, CR"),
        (lambda c: {"objective": lambda x, c, key: x * c, "noisy": True}, "noisy"),
        (lambda c: {"objective": jaxde.host(distance)}, "host"),
    ],
)
def test_a_gradient_that_cannot_be_right_is_refused(options, cause):
    def least(c):
        return jaxde.minimize(
            **{"objective": distance, "space": Real(0, 1), "args": (c,)} | DE | options(c)
        ).fun

    with pytest.raises(TypeError, match=cause):
        jax.eval_shape(jax.grad(least), 0.5)


@pytest.mark.long
def test_a_kink_raises_or_under_jit_gives_nan():
    def least(c):
        return jaxde.minimize(
            lambda x, c: abs(x) + (x - c) ** 2, Real(-200, 200), args=(c,), **DE
        ).fun

    with pytest.raises(ValueError, match="smooth optimum"):
        jax.grad(least)(0.3)
    assert jnp.isnan(jax.jit(jax.grad(least))(0.3))


@pytest.mark.parametrize("opaque", [False, True])
@pytest.mark.long
def test_both_derivatives_of_an_objective_that_has_only_a_reverse_rule(opaque, x64):
    @jax.custom_vjp
    def square(x):
        return x * x

    def backward(x, cotangent):
        if opaque:  # JAX has no second derivative then.
            x = jax.pure_callback(lambda x: x, x, x, vmap_method="expand_dims")
        return (2 * x * cotangent,)

    square.defvjp(lambda x: (x * x, x), backward)

    def solved(a):
        def objective(x):
            return square(x - a).sum() + (x**2).sum(), square(x[0])

        options = {"algorithm": jaxde.de(), "max_evaluations": 1500, "has_aux": True}
        result = jaxde.minimize(objective, jaxde.Real(-5, 5, 2), **options)
        return jnp.array([result.fun, result.x[0], result.aux])

    # x = a / 2, so fun = a**2 and aux = a**2 / 4.
    np.testing.assert_allclose(jax.jacrev(solved)(3.0), [6, 0.5, 1.5], rtol=1e-6)
