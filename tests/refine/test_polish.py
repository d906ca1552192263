import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest

import jaxde

ROUGH = {"algorithm": jaxde.de(population_size=10), "max_evaluations": 600}


def valley(x):
    return (np.geomspace(1, 100, 8) * (x["w"] - 0.3) ** 2).sum() + 100 * (x["n"] - 2) ** 2


@pytest.mark.parametrize(
    ("polish", "error"), [(True, 1e-8), (optax.lbfgs(), 1e-8), (optax.adam(0.05), 0.1)]
)
def test_polish_moves_the_reals_alone(polish, error):
    space = {"w": jaxde.Real(-2, 2, 8), "n": jaxde.Integer(1, 2)}
    result = jaxde.minimize(valley, space, polish=polish, **ROUGH)
    assert result.fun < min(error, result.history[-12])
    assert 540 < result.evaluations <= 600
    assert result.fun == pytest.approx(float(valley(result.x)), abs=1e-7)


def test_an_optimum_on_the_boundary_is_reached_and_never_overstepped():
    seen = []

    def slope(x):
        jax.debug.callback(seen.append, x)
        return (x[0] - 3) ** 2 + x[1] + (x[2] - 0.5) ** 2

    result = jaxde.minimize(slope, jaxde.Real(0.1, 1, 3), polish=True, **ROUGH)
    jax.effects_barrier()
    assert len(seen) == result.evaluations
    assert np.min(seen) >= np.float32(0.1)
    assert np.max(seen) <= 1
    np.testing.assert_allclose(result.x, [1, 0.1, 0.5], atol=1e-3)
    assert result.fun == pytest.approx(slope(result.x))


def test_polish_never_trades_feasibility_for_value():
    result = jaxde.minimize(
        jnp.sum, jaxde.Real(0, 1, 2), constraints=lambda x: 0.5 - x, polish=True, **ROUGH
    )
    assert result.feasible
    assert 1 <= result.fun < 1.01


def undefined_gradient(x):
    return jax.lax.while_loop(lambda y: y > 1, lambda y: y / 2, (x**2).sum())


@pytest.mark.parametrize(
    "objective",
    [lambda x: jnp.floor(9 * x).sum(), lambda x: x.sum() + jnp.sqrt(0 * x[0]), undefined_gradient],
    ids=["zero", "nan", "undefined"],
)
def test_a_useless_gradient_does_no_harm(objective):
    result = jaxde.minimize(objective, jaxde.Real(0, 1, 2), polish=True, **ROUGH)
    assert result.fun == pytest.approx(objective(result.x))
    assert result.fun < 0.05
    assert (np.diff(result.history) <= 0).all()
