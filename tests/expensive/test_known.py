"""Old results."""

import csv

import jax
import numpy as np
import pytest

import jaxde
from jaxde import Outcome, study
from tests.helpers import assert_same

SPACE = jaxde.Real(-2, 2, 2)
JOB = {"algorithm": jaxde.de(population_size=10), "max_evaluations": 30}
OLD = np.random.default_rng(0).normal(1, 0.01, (700, 2))
MIXED = {
    "n": jaxde.Integer(1, 9),
    "metal": jaxde.Categorical(["=iron", "cuivré"]),
    "way": jaxde.Choice([None, 0.5, "auto"]),
    "shares": jaxde.Simplex(["a", "b"]),
    "model": jaxde.Choice([{"kind": "svm", "c": jaxde.Real(1, 9, log=True)}, {"kind": "mean"}]),
}


def cost(x):
    return ((x - 1) ** 2).sum(-1)


def simulate(x):
    if x["n"] == 3:
        raise ValueError("no mesh")
    value = x["n"] + x["metal"] + (x["way"] is None) + x["shares"][0] + x["model"].get("c", 4)
    return Outcome(value, constraints=2 - x["n"], aux={"twice": 2 * value, "both": x["shares"]})


@pytest.fixture(scope="module")
def earlier():
    objective = jaxde.host(simulate, record=True, on_error="skip")
    return jaxde.minimize(objective, MIXED, **JOB)


def test_they_are_built_on_and_neither_called_nor_counted():
    calls = []
    objective = jaxde.host(lambda x: calls.append(x) or cost(x), record=True)
    result = jaxde.minimize(objective, SPACE, known=(OLD, cost(OLD)), **JOB)
    assert len(calls) == result.evaluations == len(result.evaluated) == 30
    assert not {*map(tuple, calls)} & {*map(tuple, OLD)}
    assert cost(np.array(calls)).max() < 1e-3 and result.fun <= cost(OLD).min()
    assert result.fun == cost(result.x)


@pytest.mark.long
def test_a_jax_objective_takes_them_traced():
    def least(x):
        return jaxde.minimize(cost, SPACE, known=(x, cost(x)), **JOB).fun

    assert jax.jit(least)(OLD[:3]) <= cost(OLD[:3]).min() * 1.001


def test_no_known_design_of_a_small_space_is_called():
    grid, calls = np.indices((4, 4)).reshape(2, -1).T, []
    objective = jaxde.host(lambda x: calls.append(tuple(x)) or cost(x), cache=True)
    result = jaxde.minimize(
        objective, jaxde.Integer(0, 3, 2), known=(grid[6:], cost(grid[6:])), **JOB
    )
    assert sorted(calls) == [*map(tuple, grid[:6])]
    assert (result.fun, result.status) == (0, jaxde.Status.EXHAUSTED)


def test_rows_that_are_of_no_use_are_counted():
    designs, values = [[1, 1], [3, 0], [0, 0], [np.nan, 0], [0, 1]], [0, -9, None, -9, np.nan]
    with pytest.warns(UserWarning, match="4 of the 5 .* 2 outside the space and 2 without a value"):
        result = jaxde.minimize(jaxde.host(cost), SPACE, known=(designs, values), **JOB)
    assert result.fun == 0 and "4 of the 5 known designs" in result.message


def test_a_target_that_is_known_takes_no_call():
    known = OLD, -cost(OLD)
    result = jaxde.maximize(jaxde.host(pytest.fail), SPACE, known=known, target=-1e-3, **JOB)
    assert (result.evaluations, result.fun) == (0, known[1].max())


def test_a_new_constraint_judges_old_designs():
    limit = {"constraints": lambda x: x[0] - 0.995, "known": (OLD, cost(OLD))}
    result = jaxde.minimize(jaxde.host(cost), SPACE, **limit, **JOB)
    assert result.x[0] <= 0.995 and result.fun <= cost(OLD[OLD[:, 0] <= 0.995]).min()


@pytest.mark.parametrize("source", ["record", "csv", "spreadsheet", "both"])
def test_a_record_and_its_file_bring_back_the_best(source, earlier, tmp_path):
    study.export(file := tmp_path / "old.csv", earlier.evaluated)
    if source == "spreadsheet":
        rows = [*csv.reader(file.read_text("utf-8-sig").splitlines())]
        rows[1:] = [[cell.replace(".", ",") for cell in row] for row in rows[1:]]
        with file.open("w", newline="", encoding="cp1252") as stream:
            csv.writer(stream, delimiter=";").writerows(rows)
    known = {"record": earlier.evaluated, "both": [earlier.evaluated, file]}.get(source, file)
    space = MIXED | {"metal": jaxde.Categorical(["=iron", "cuivré", "tin"])}
    objective = jaxde.host(lambda x: simulate(x | {"n": 9}))
    failed = int(earlier.failures) * (1 + (source == "both"))
    with pytest.warns(UserWarning, match=f"{failed} without a value"):
        result = jaxde.minimize(objective, space, known=known, **JOB)
    assert result.describe() == earlier.describe()
    assert_same((result.fun, result.aux), (earlier.fun, earlier.aux))


def test_headings_and_labels_may_be_typed_loosely(tmp_path):
    (file := tmp_path / "old.csv").write_text("VALUE, X\n-1, cuivre\u0301\n", "utf-8")
    result = jaxde.minimize(jaxde.host(float), MIXED["metal"], known=file, target=0, **JOB)
    assert (result.describe(), result.fun) == ("cuivré", -1)


def test_a_list_of_designs_may_have_outcomes():
    space = {"r": SPACE, "way": jaxde.Choice(["a", "b"])}
    designs = [{"r": [1, 1], "way": way} for way in "abc"]
    values = [Outcome(-1, [-1, 1]), Outcome(0, [-1, -1]), Outcome(-2, [-1, -1])]
    objective = jaxde.host(lambda x: Outcome(1.0, [-1, -1]))
    with pytest.warns(UserWarning, match="1 outside"):
        result = jaxde.minimize(objective, space, known=(designs, values), **JOB)
    assert (result.fun, result.x["way"]) == (0, "b")
    with pytest.raises(ValueError, match="known needs them too"):
        jaxde.minimize(objective, space, known=(designs[:2], [-1, 0]), **JOB)


@pytest.mark.long
def test_a_front_begins_with_the_known_one():
    x = np.c_[np.linspace(0, 1, 40), np.repeat([0, 1], 20)[np.argsort(np.arange(40) % 2)]]
    values = np.c_[x[:, 0], 1 - x[:, 0] + x[:, 1]]
    options = {"algorithm": jaxde.gde3(population_size=10), "max_evaluations": 10}
    front = jaxde.pareto(jaxde.host(lambda x: (9, 9)), SPACE, known=(x, values), **options)
    assert len(front.points()) == 10 and np.allclose(front.points().sum(1), 1)


@pytest.mark.long
def test_a_resumed_run_equals_an_unbroken_one():
    known, objective = (OLD[:4], cost(OLD[:4])), jaxde.host(cost)
    begun = jaxde.minimize(
        objective, SPACE, known=known, keep_state=True, **JOB | {"max_evaluations": 5}
    )
    whole = jaxde.minimize(objective, SPACE, known=known, **JOB)
    assert_same(jaxde.minimize(objective, SPACE, resume=begun, **JOB).x, whole.x)


@pytest.mark.parametrize(
    ("known", "words"),
    [
        ((OLD, [1, 2]), "known has 2 values"),
        ((OLD, OLD), "one value for each design"),
        (OLD, "must be a pair"),
        ("value,x[0]\n1,2\n", r"no column x\[1\]"),
        ("value,x[0],x[1],x[2]\n1,0,0,0\n", r"x\[2\], which is no variable"),
        ("value,x[0],x[1]\n1,0\n", "line 2 has 2 cells"),
        ("value,x[0],x[1]\n1,0,low\n", "line 2 has 'low'"),
        ("value;x[0];x[1]\n0,5;1.200;0\n", "line 2 has '1.200'"),
        ("", "is empty"),
    ],
)
def test_bad_input_is_named(known, words, tmp_path):
    if isinstance(known, str):
        (file := tmp_path / "old.csv").write_text(known)
        known = file
    with pytest.raises((ValueError, TypeError), match=words):
        jaxde.minimize(jaxde.host(pytest.fail), SPACE, known=known, **JOB)


@pytest.mark.long
@pytest.mark.parametrize("budget", [12, 600])
def test_the_default_learns_from_them(budget):
    x = np.random.default_rng(1).uniform(-2, 2, (80, 5))
    objective = jaxde.host(cost, record=True)
    result = jaxde.minimize(
        objective, jaxde.Real(-2, 2, 5), known=(x, cost(x)), max_evaluations=budget
    )
    assert result.fun < 1e-6 and np.median(result.evaluated.fun[:12]) < np.median(cost(x)) / 2


def one_sided(x):
    return Outcome(x.sum(), constraints=-x[0], equalities=x[1])


@pytest.mark.parametrize("source", ["record", "csv"])
@pytest.mark.parametrize("wrap", [jaxde.host, lambda function: function])
@pytest.mark.long
def test_no_infeasible_old_design_becomes_feasible(source, wrap, tmp_path):
    def known(objective, **options):
        rows = jaxde.minimize(jaxde.host(objective, record=True), SPACE, **options, **JOB).evaluated
        study.export(tmp_path / "old.csv", rows)
        return rows if source == "record" else tmp_path / "old.csv"

    limit, loose = {"constraints": wrap(lambda x: -1 - x[1])}, {"equality_tolerance": 9}
    old = known(one_sided, **limit, **loose)
    assert (
        jaxde.minimize(jaxde.host(one_sided), SPACE, known=old, **limit, **loose, **JOB).x[0] >= 0
    )
    assert jaxde.minimize(jaxde.host(sum), SPACE, known=known(sum), **limit, **JOB).x[1] >= -1


def test_a_record_is_held_to_new_constraints_and_tolerances():
    objective = jaxde.host(one_sided, record=True)
    old = jaxde.minimize(objective, SPACE, equality_tolerance=9, **JOB).evaluated
    assert (
        abs(jaxde.minimize(objective, SPACE, known=old, equality_tolerance=0.5, **JOB).x[1]) <= 0.5
    )
    limit = {"constraints": jaxde.host(lambda x: -x[1]), "equality_tolerance": 9}
    assert (jaxde.minimize(objective, SPACE, known=old, **limit, **JOB).x >= 0).all()


@pytest.mark.long
def test_a_branch_with_other_constants_is_another_option():
    def space(n):
        return jaxde.Choice([{"v": jaxde.Real(0, 1), "n": n}, {"v": jaxde.Real(0, 1), "n": 2}])

    objective = jaxde.host(lambda x: x["v"] + x["n"], record=True)
    old = jaxde.minimize(objective, space(1), **JOB).evaluated
    with pytest.warns(UserWarning, match=f"{(old.fun < 2).sum()} outside"):
        result = jaxde.minimize(objective, space(50), known=old, **JOB)
    assert result.fun == objective(result.x) <= old.fun[old.fun >= 2].min()
