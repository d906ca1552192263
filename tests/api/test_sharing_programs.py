"""Budgets are data and sizes come from ladders, so near jobs share their compiled programs."""

import jax
import numpy as np

import jaxde
from jaxde.api.planning import plan_job
from jaxde.execution.placement import place


def sphere(x):
    return (x**2).sum()


def test_a_new_budget_compiles_nothing(caplog):
    def solve(budget):
        space = jaxde.Real(-1, 1, 3)
        return jaxde.minimize(sphere, space, algorithm=jaxde.de(), max_evaluations=budget, runs=3)

    solve(1000)
    with jax.log_compiles():
        for budget in (1, 29, 30, 777, 3000, 20_001):
            result = solve(budget)
            assert (np.asarray(result.evaluations) == budget).all()
            assert result.history.shape == (3, min(100, -(-budget // 30)))
    assert "XLA compilation" not in caplog.text


def test_a_tenfold_range_of_budgets_needs_four_programs_at_most():
    for space in (*(jaxde.Real(-1, 1, size) for size in (1, 2, 5, 10, 30, 100)), jaxde.Binary(50)):
        problem, programs = jaxde.Problem(sphere, space), set()
        for budget in np.linspace(10_000, 100_000, 20).astype(int):
            leaves, structure = jax.tree.flatten(plan_job(problem, None, budget, history_size=100))
            programs.add((structure, *map(np.shape, leaves)))
        assert len(programs) <= 4


def test_most_near_numbers_of_runs_share_a_width():
    def width(runs):
        return place(runs, jax.devices()[:1], 20_000).width

    counts = np.geomspace(100, 100_000, 200).astype(int)
    assert np.mean([width(runs) == width(round(1.03 * runs)) for runs in counts]) > 0.7
