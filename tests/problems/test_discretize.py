import jax
import numpy as np
import pytest

import jaxde
from jaxde_problems import InputError, discretize, load

pytestmark = pytest.mark.usefixtures("x64")


@pytest.mark.parametrize(
    "name", ["cec2005-f3", "cec2005-f4", "cec2005-f5", "cec2005-f8", "sphere:10"]
)
@pytest.mark.parametrize(("ordinal", "categorical", "values"), [(4, 6, 100), (0, 5, 2)])
def test_lists_are_distinct_and_keep_the_optimum(name, ordinal, categorical, values, call):
    problem = discretize(load(name), ordinal=ordinal, categorical=categorical, values=values)
    key = {"key": jax.random.key(0)} if problem.noisy else {}
    assert call(problem, problem.solution, **key) == pytest.approx(problem.optimum, abs=1e-12)
    assert ("real" in problem.space) == (ordinal + categorical < 10)
    for kind, table in problem.args[0].tables.items():
        assert all(len(set(row)) == values for row in table)
        assert values == 2 or (np.diff(table) > 0).all() == (kind == "ordinal")


def test_a_design_has_the_value_and_constraints_of_what_it_describes(call):
    original = load("g05")
    problem = discretize(original, ordinal=1, categorical=2, seed=3)
    x = {
        "ordinal": np.array([7]),
        "categorical": np.array([0, 99]),
        "real": problem.solution["real"],
    }
    point = np.array(problem.describe(x))
    assert (point != original.solution).sum() == 3
    for role in ("objective", "constraints", "equalities"):
        assert call(problem, x, role) == pytest.approx(call(original, point, role))


def test_the_seed_changes_the_data_but_not_the_program():
    first, again, other = (discretize(load("sphere"), ordinal=9, seed=seed) for seed in (0, 0, 1))
    assert jax.tree.structure(first) == jax.tree.structure(other)
    assert first.args[0].position.tolist() == again.args[0].position.tolist()
    assert first.args[0].position.tolist() != other.args[0].position.tolist()


def test_a_users_problem_needs_its_solution(call):
    space = {"a": jaxde.Real(0, 1, (2, 2)), "b": jaxde.Real(1, 100, log=True)}
    mine = jaxde.Problem(lambda x, centre: x["a"].sum() + abs(x["b"] - centre), space, args=(7.0,))
    with pytest.raises(InputError, match="solution="):
        discretize(mine, ordinal=2)
    best = {"a": [[0.0, 0.0], [0.0, 0.0]], "b": 7.0}
    problem = discretize(mine, ordinal=2, categorical=2, solution=best)
    assert call(problem, problem.solution) == 0
    assert problem.describe(problem.solution) == best


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("kp1", {}, "all Real"),
        ("sphere:3", {"ordinal": 2, "categorical": 2}, "at most 3"),
        ("sphere:3", {"values": 1}, "at least 2"),
        ("sphere:3", {"solution": [0, 0]}, "shape"),
        ("sphere:3", {"solution": [0, 0, 101]}, "outside"),
    ],
)
def test_bad_requests_are_refused(name, options, message):
    with pytest.raises(InputError, match=message):
        discretize(load(name), **options)
