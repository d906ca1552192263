"""Repair, scaled violations, claimed turns, and what a user's strategy may know of constraints."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxde
from jaxde import strategies

pytestmark = pytest.mark.usefixtures("x64")

BOX = jaxde.Real(-3, 3, 4)
PLANES, LEVELS = np.array([[1.0, 2, 0, -1], [0, 1, 3, 1]]), np.array([0.5, -1])


def steps(x):
    return jnp.floor(50 * jnp.abs(x - 0.3)).sum()


def planes(x):
    return PLANES @ x - LEVELS


@pytest.mark.parametrize("host", [False, pytest.param(True, marks=pytest.mark.long)])
def test_a_trial_is_repaired_to_the_nearest_point_of_linear_equalities(host):
    class Near(jaxde.Strategy):
        population_size: int = jaxde.static(default=6)

        def init(self, key, context):
            return context.reals(context.sample(key, 6)) / 3, context.sample(key, 6)

        def ask(self, key, state, context):
            return context.with_reals(state[0]), state

        def tell(self, key, state, batch, context):
            return state[0], batch.genes

        def summary(self, state, context):
            return strategies.Summary(figures={"asked": state[0], "told": context.reals(state[1])})

    options = {"algorithm": strategies.Repair(Near()), "keep_state": True}
    options |= {"max_evaluations": 6 + 6 + 4 * host + 6}  # The first generation is left as it is.
    equalities = jaxde.host(planes) if host else planes
    seen = jaxde.minimize(steps, BOX, equalities=equalities, **options).population
    nearest = seen.asked - (seen.asked @ PLANES.T - LEVELS) @ np.linalg.pinv(PLANES).T
    np.testing.assert_allclose(seen.told, nearest, atol=1e-6)


@pytest.mark.long
@pytest.mark.parametrize("algorithm", [jaxde.shade(population_size=20), jaxde.lshade()])
def test_repair_lets_a_population_live_on_a_sphere(algorithm):
    """The least value is 0, at a point of the sphere."""
    options = {"equalities": lambda x: x @ x - 4 * 0.31**2, "runs": 8, "max_evaluations": 8000}
    repaired = jaxde.minimize(steps, BOX, algorithm=strategies.Repair(algorithm), **options)
    plain = jaxde.minimize(steps, BOX, algorithm=algorithm, **options)
    assert repaired.feasible.all() and np.median(repaired.fun) == 0 < np.median(plain.fun)


@pytest.mark.long
def test_a_front_on_an_equality():
    """It is the quarter of the unit circle."""
    front = jaxde.pareto(lambda x: -x, jaxde.Real(0, 1, 2), equalities=lambda x: x @ x - 1)
    angles = np.sort(np.arctan2(*front.designs().T))
    assert len(angles) > 90 and np.diff([0, *angles, np.pi / 2]).max() < 0.15


class Listener(jaxde.Strategy):
    """It asks for the same two designs, and keeps what it is told."""

    population_size: int = jaxde.static(default=2)
    wants = ("constraints", "derivatives")

    def init(self, key, context):
        return {"values": jnp.zeros((2, 3)), "slopes": jnp.zeros((4, 2)), "missed": jnp.zeros(2)}

    def ask(self, key, state, context):
        return context.with_reals(jnp.array([[1.0, 2], [-2, 0.5]])), state

    def tell(self, key, state, batch, context):
        missed = batch.fitness.violation
        return {"values": batch.constraints, "slopes": batch.derivatives, "missed": missed}

    def summary(self, state, context):
        return strategies.Summary(figures=state, derivatives=True)


def test_a_strategy_is_told_values_derivatives_and_scaled_violations():
    result = jaxde.maximize(
        jnp.prod,
        jaxde.Real(-3, 3, 2),
        constraints=lambda x: {"b": 1e6 * x[1], "a": x[0] ** 3},
        equalities=lambda x: x.sum(),
        equality_tolerance=0.5,
        algorithm=strategies.ScaledConstraints(Listener()),
        max_evaluations=4,
        keep_state=True,
    )
    seen = result.population
    np.testing.assert_allclose(seen.values, [[1, 2e6, 3], [-8, 5e5, -1.5]])
    np.testing.assert_allclose(seen.slopes, [[-2, -1], [3, 0], [0, 1e6], [1, 1]])
    excess, sizes = np.array([[1, 2e6, 2.5], [0, 5e5, 1]]), np.sqrt([8, 1e12, 4.5])
    np.testing.assert_allclose(seen.missed, (excess / sizes).sum(1))
    assert (result.gradient_evaluations, result.violation) == (2, 5e5 + 1)


def test_a_claim_interrupts_a_busy_strategy_which_then_goes_on():
    class Marked(jaxde.Strategy):
        mark: float
        population_size: int = jaxde.static(default=1)

        def init(self, key, context):
            return 0

        def ask(self, key, state, context):
            return context.with_reals(jnp.full((1, 1), self.mark)), state

        def tell(self, key, state, batch, context):
            return state + 1

        def summary(self, state, context):
            claims = (self.mark == 2) & (context.generation >= 2) & (state < 2)
            return strategies.Summary(busy=(self.mark == 0) & (state < 4), claims=claims)

    stages = [strategies.Stage({"second": 1})]
    turns = jaxde.alternate(first=Marked(0), second=Marked(1), third=Marked(2), stages=stages)
    result = jaxde.minimize(
        jaxde.host(float, record=True), jaxde.Real(0, 2), algorithm=turns, max_evaluations=8
    )
    assert result.evaluated.x.tolist() == [0, 0, 2, 2, 0, 0, 1, 1]


@pytest.mark.long
def test_sqp_restarts_and_takes_turns_with_a_named_de():
    def waves(x):
        return jnp.sin(5 * x[0]) + x @ x / 10

    problem = jaxde.Problem(waves, jaxde.Real(-3, 3, 2), equalities=lambda x: x[1] - x[0] / 2)
    grid = np.linspace(-3, 3, 60_001)
    least = (np.sin(5 * grid) + 1.25 * grid**2 / 10).min()
    options = {"max_evaluations": 600, "runs": 4}
    restarted = jax.jit(lambda: jaxde.solve(problem, jaxde.sqp(), restarts=True, **options))()
    assert (restarted.restarts > 10).all() and (restarted.evaluations == 600).all()
    both = jaxde.alternate(jaxde.de(), jaxde.sqp(), shares=(1, 20))
    for result in (restarted, jaxde.solve(problem, both, **options)):
        np.testing.assert_allclose(result.fun, least, atol=1e-5)


def test_the_default_can_do_without_derivatives_and_takes_none_for_many_variables():
    def parts(size, **options):
        optimizer = jaxde.optimizer(jaxde.Real(0, 1, size), jaxde.auto(**options), equalities=2)
        return repr(optimizer._search.strategy)

    assert "SQP" in parts(4) and "Repair" in parts(4)
    for text in (parts(4, derivatives=False), parts(201)):
        assert "ScaledConstraints" in text and "SQP" not in text and "Repair" not in text
