import decimal
import math
import os
import time

import jax
import numpy as np
import pytest

import jaxde
from jaxde import Real, Status
from tests.helpers import long

BOX = Real(-5, 5, 2)
OPTIONS = {"algorithm": jaxde.de(population_size=20), "max_evaluations": 60}


def bowl(x):
    return float(((x - 0.5) ** 2).sum())


class Flaky:
    """Fails at the given calls, which count from 1."""

    def __init__(self, *failing, how=None):
        self.failing, self.how, self.designs, self.values = failing, how, [], []

    def __call__(self, x):
        self.designs.append(x.tolist())
        if len(self.designs) in self.failing:
            return self.how() if self.how else 1 / 0
        self.values.append(bowl(x))
        return self.values[-1]


@pytest.mark.parametrize(
    "marker", [999999999, 10**30, 10**400, math.inf, decimal.Decimal(1000), [1e9], np.nan]
)
@pytest.mark.parametrize("precision", ["single", "double"])
def test_any_number_is_a_value(marker, precision):
    calls = []

    def objective(x):
        calls.append(bowl(x))
        return marker if len(calls) <= 25 else np.array([calls[-1]])

    result = jaxde.minimize(jaxde.host(objective), BOX, precision=precision, **OPTIONS)
    assert result.fun == pytest.approx(min(calls[25:]))


@pytest.mark.parametrize(("how", "kind"), [(None, ZeroDivisionError), (lambda: None, TypeError)])
def test_an_error_names_the_design_and_loses_nothing(how, kind, tmp_path):
    function = Flaky(45, how=how)
    with pytest.raises(kind) as caught:
        jaxde.minimize(jaxde.host(function), BOX, checkpoint=tmp_path / "c.npz", **OPTIONS)
    assert str(function.designs[-1]) in caught.value.__notes__[0]
    so_far = caught.value.result
    assert (so_far.status, so_far.evaluations) == (Status.FAILED, 44)
    assert so_far.fun == bowl(so_far.x) == min(function.values)

    whole = jaxde.minimize(jaxde.host(bowl), BOX, **OPTIONS)
    jaxde.study.save(tmp_path / "r.npz", so_far)
    for way in (
        {"resume": jaxde.study.load(tmp_path / "r.npz")},
        {"checkpoint": tmp_path / "c.npz"},
    ):
        again = Flaky()
        result = jaxde.minimize(jaxde.host(again), BOX, **way, **OPTIONS)
        assert len(again.designs) == 16
        jax.tree.map(np.testing.assert_array_equal, result, whole)


@pytest.mark.parametrize("call", [1, 25, 70])
def test_an_error_in_any_run_of_a_shrinking_population_can_be_resumed(call):
    function = Flaky(call)
    options = {"algorithm": jaxde.lshade(population_size=7), "max_evaluations": 40, "runs": 2}
    with pytest.raises(ZeroDivisionError) as caught:
        jaxde.minimize(jaxde.host(function, record=True), BOX, **options)
    assert caught.value.result.evaluations.sum() == len(caught.value.result.evaluated) == call - 1
    result = jaxde.minimize(jaxde.host(function, record=True), BOX, resume=caught.value.result)
    assert len(function.designs) == 81
    assert sorted(result.evaluated.fun) == sorted(function.values)
    np.testing.assert_array_equal(result.fun, jaxde.minimize(jaxde.host(bowl), BOX, **options).fun)


def test_skipped_failures_are_counted_shown_and_listed(tmp_path, caplog):
    function = Flaky(*range(1, 21), 45)
    objective = jaxde.host(function, on_error="skip", record=True)
    result = jaxde.minimize(objective, BOX, checkpoint=tmp_path / "c.npz", **OPTIONS)
    assert (result.failures, result.evaluations, result.fun) == (21, 60, min(function.values))
    assert "21 of the evaluations failed, first with ZeroDivisionError" in repr(result)
    assert len(caplog.records) == 1
    assert result.evaluated.x.tolist() == function.designs
    jaxde.study.save(tmp_path / "r.npz", result)
    rows = jaxde.study.records(jaxde.study.load(tmp_path / "r.npz").evaluated)
    assert [row["value"] for row in rows if not row["error"]] == function.values
    assert rows[44]["error"] == "ZeroDivisionError: division by zero"
    jaxde.study.export(tmp_path / "all.csv", result.evaluated)
    assert len((tmp_path / "all.csv").read_text().splitlines()) == 61
    options = OPTIONS | {"max_evaluations": 70}
    more = jaxde.minimize(objective, BOX, checkpoint=tmp_path / "c.npz", **options)
    assert (more.failures, more.evaluated.x.tolist()) == (21, function.designs)


def test_skipping_inside_jit_and_in_constraints_repairs_and_whole_generations():
    def picky(x):
        if (x[..., 0] > 0).any():
            raise ValueError("no")
        return x.sum(-1) * 0 - 1

    skip = {"on_error": "skip"}
    options = OPTIONS | {"max_evaluations": 400}
    cases = [
        {"constraints": jaxde.host(picky, **skip)},
        {"constraints": jaxde.host(picky, vectorized=True, **skip)},
        {"repair": jaxde.host(lambda x: -picky(x) * x, **skip)},
    ]
    for case in cases:
        result = jaxde.minimize(lambda x: ((x - 0.5) ** 2).sum(), BOX, **case, **options)
        assert result.failures > 0
        assert -0.2 < result.x[0] <= 0
    objective = jaxde.host(lambda x: bowl(x) + picky(x), **skip)
    assert -0.2 < jax.jit(lambda: jaxde.minimize(objective, BOX, **options).x[0])() <= 0


def test_extra_data_survives_a_first_generation_that_fails():
    function = Flaky(*range(1, 21))
    objective = jaxde.host(lambda x: (function(x), {"x": x}), on_error="skip", record=True)
    result = jaxde.minimize(objective, BOX, has_aux=True, **OPTIONS)
    assert result.aux["x"].tolist() == result.x.tolist()
    assert result.evaluated.aux["x"][20:].tolist() == function.designs[20:]


def test_a_call_that_hangs_or_crashes_fails_alone():
    def objective(x):
        if x[0] == 5:
            time.sleep(600)
        return os._exit(1) if x[0] == -5 else float(x @ x)

    function = jaxde.host(objective, workers=2, timeout=2, on_error="skip", record=True)
    result = jaxde.minimize(function, BOX, x0=[[5, 0], [-5, 0]], **OPTIONS)
    assert result.evaluated.failed.tolist() == [True] * 2 + [False] * 58
    assert "TimeoutError: the call took more than 2 s" in result.evaluated.errors


def test_an_error_ends_the_other_workers_and_all_functions_share_a_pool(tmp_path):
    def objective(x):
        if x[0] == 5:
            (tmp_path / "busy").write_text(str(os.getpid()))
            time.sleep(600)
        while not (tmp_path / "busy").exists() or not (tmp_path / "busy").read_text():
            time.sleep(0.01)
        raise KeyError("lost")

    with pytest.raises(KeyError, match="lost"):
        jaxde.minimize(jaxde.host(objective, workers=2), BOX, x0=[5, 0], **OPTIONS)
    with pytest.raises(ProcessLookupError):
        os.kill(int((tmp_path / "busy").read_text()), 0)

    result = jaxde.minimize(
        jaxde.host(lambda x: os.getpid(), workers=2, record=True),
        BOX,
        constraints=jaxde.host(lambda x: os.getpid(), workers=3),
        **OPTIONS,
    )
    assert len({*result.evaluated.fun, *result.evaluated.violation}) <= 3


@pytest.mark.parametrize("wrap", [lambda f: f, jaxde.host])
def test_an_objective_can_be_spared_infeasible_designs(wrap):
    function = Flaky()
    objective = jaxde.host(function, feasible_only=True)
    options = OPTIONS | {"max_evaluations": 1200}
    result = jaxde.minimize(objective, BOX, constraints=wrap(lambda x: 4.5 - x), **options)
    assert np.min(function.designs) >= 4.5
    assert result.fun == pytest.approx(32, abs=0.1)
    nothing = jaxde.minimize(objective, BOX, constraints=wrap(lambda x: 6 - x), **options)
    assert np.isnan(nothing.fun)
    assert nothing.violation == pytest.approx(2, abs=0.1)
    assert jaxde.study.records(nothing)[0]["outcome"] == "infeasible"


GRID = {"a": jaxde.Integer(0, 9), "b": jaxde.Choice(list("pqr")), "c": jaxde.Binary(2)}


@pytest.mark.parametrize(
    ("algorithm", "budget"),
    [long(None, 120), (jaxde.de(), 500), long(jaxde.lshade(population_size=7), 125)],
)
def test_a_cache_exhausts_a_small_space(algorithm, budget):
    calls = []

    def objective(x):
        calls.append((x["a"], x["b"], *x["c"]))
        return 0 if calls[-1] == (7, "q", 1, 0) else 1 + x["a"]

    function = jaxde.host(objective, cache=True)
    result = jaxde.minimize(function, GRID, algorithm=algorithm, max_evaluations=budget, runs=2)
    assert len(calls) == len(set(calls)) == 120
    assert (result.evaluations.tolist(), result.fun.tolist()) == ([120] * 2, [0] * 2)
    assert (result.status == (Status.EXHAUSTED if budget > 120 else Status.BUDGET_SPENT)).all()
    rows = jaxde.study.records(result.run(1).evaluated)
    assert sorted(tuple(row.values())[4:] for row in rows) == sorted(calls)


def test_a_cache_sees_through_a_repair_and_outlives_its_job(tmp_path):
    calls = []
    function = jaxde.host(lambda x: calls.append(tuple(x)) or -x.sum(), cache=True)
    for budget in (20, 60):
        options = OPTIONS | {"max_evaluations": budget, "checkpoint": tmp_path / "c.npz"}
        result = jaxde.minimize(function, jaxde.Integer(0, 7, 2), repair=jax.numpy.sort, **options)
    assert len(calls) == len(set(calls)) == result.evaluations == 36


def test_options_that_cannot_work_are_refused():
    cached = jaxde.host(bowl, cache=True)
    with pytest.raises(ValueError, match="noisy"):
        jaxde.minimize(cached, BOX, noisy=True)
    with pytest.raises(ValueError, match="inside jit"):
        jax.jit(lambda: jaxde.minimize(cached, BOX))()
    with pytest.raises(ValueError, match="for the objective"):
        jaxde.minimize(cached, BOX, constraints=jaxde.host(bowl, feasible_only=True))
    with pytest.raises(ValueError, match="on_error must be one of"):
        jaxde.host(bowl, on_error="ignore")
    with pytest.raises(ValueError, match="timeout"):
        jaxde.host(bowl, timeout=0)
