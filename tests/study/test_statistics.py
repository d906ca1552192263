import math

import numpy as np
import pytest
from pytest import approx

from jaxde import Status
from jaxde.study import Study
from jaxde.study.significance import holm

pytestmark = pytest.mark.filterwarnings("error")
NAN, INF = math.nan, math.inf


def only(table):
    (record,) = table.records
    return record


def versus(first, second):
    return only(Study({"p": {"a": first, "b": second}}).tests())


def test_failed_runs_are_counted_and_not_averaged(made):
    result = made(
        [1.0, 2, 6, -50, NAN, INF, NAN],
        violations=[0, 0, 0, 3, 0, 0, INF],
        evaluations=[400] * 6 + [0],
        status=[Status.BUDGET_SPENT] * 6 + [Status.INTERRUPTED],
    )
    study = Study({"p": {"a": result}})
    assert only(study.summary()) == {
        "problem": "p",
        "algorithm": "a",
        "runs": 7,
        "best": 1,
        "mean": 3,
        "median": 2,
        "std": approx(math.sqrt(7)),
        "worst": 6,
        "infeasible": 1,
        "non_finite": 2,
        "unfinished": 1,
    }
    assert only(study.success())["success_rate"] == 1 / 6
    assert study.stopped == Status.INTERRUPTED
    assert "infeasible  non-finite  unfinished" in repr(study)


def test_whole_numbers_stay_exact_and_tiny_ones_keep_their_spread(made):
    big = Study(made([2**60 + 1, 2**60 + 3], maximize=True))
    assert (only(big.summary())["best"], only(big.summary())["worst"]) == (2**60 + 3, 2**60 + 1)
    assert str(2**60 + 3) in repr(big)
    tiny = only(Study(made([1e-200, 3e-200])).summary())
    assert tiny["std"] / 1e-200 == approx(math.sqrt(2))


@pytest.mark.parametrize("sign", [1, -1])
def test_expected_evaluations_include_failures(made, sign):
    history = sign * np.array([[9, 0, 0, 0], [9, 9, 0, 0], [9, 8, 7, 6], [9, 9, 9, 9]], float)
    result = made(
        history[:, -1],
        history=history,
        maximize=sign < 0,
        evaluations=[400, 250, 400, 400],
        settings={"optimum": 0},
    )
    success = only(Study(result).success())
    assert success["successes"] == 2
    assert success["expected_evaluations"] == (200 + 250 + 400 + 400) / 2
    assert (success["rate_low"], success["rate_high"]) == approx((0.0676, 0.9324), abs=1e-4)
    easier = only(Study(result, targets={"problem": sign * 7}).success())
    assert easier["expected_evaluations"] == (200 + 250 + 300 + 400) / 3


def test_without_an_optimum_the_best_found_is_the_target(made):
    table = Study({"p": {"a": made([5.0, 7]), "b": made([6.0, 0], violations=[0, 1])}}).success()
    assert [row["successes"] for row in table.records] == [1, 0]
    assert table.records[1]["expected_evaluations"] is None
    assert table.records[1]["rate_high"] == approx(1 - math.sqrt(0.025))
    assert "stands in" in table.notes[-1]


def test_mann_whitney_against_counting_and_welch_against_a_closed_form(made):
    low, high = np.arange(5.0), np.arange(5.0) + 10
    test = versus(made(low), made(high))
    assert test["p_mann_whitney"] == approx(2 / math.comb(10, 5))
    assert (test["better"], test["first_wins"]) == ("a", 1)
    assert versus(made(low, maximize=True), made(high, maximize=True))["better"] == "b"
    # Two runs each with equal spreads give two degrees of freedom.
    t = 4 / math.sqrt(2)
    for scale in (1, 1e-200):
        pair = made(scale * np.array([0.0, 2])), made(scale * np.array([4.0, 6]))
        assert versus(*pair)["p_welch"] == approx(1 - t / math.sqrt(2 + t * t))


def test_failed_runs_rank_last(made):
    poor = made(np.arange(5.0) + 1000)
    infeasible = made(np.zeros(5), violations=np.arange(5) + 1)
    undefined = made([NAN, INF, -INF, NAN, NAN])
    for better, worse in [(poor, infeasible), (infeasible, undefined)]:
        test = versus(worse, better)
        assert (test["better"], test["p_welch"]) == ("b", None)
    partly = made([0.0, 0, 0, 0, NAN])
    row = {"nan": undefined, "infeasible": infeasible, "partly": partly, "poor": poor}
    ranks = Study({"p": row}).ranks().records
    assert [r["algorithm"] for r in ranks] == ["poor", "partly", "infeasible", "nan"]


def test_holm_within_each_problem_and_against_a_baseline(made):
    assert holm([0.01, 0.04, 0.03, 0.005]) == approx([0.03, 0.06, 0.06, 0.02])
    assert holm([0.6, 0.9]) == [1, 1]
    row = {name: made(np.arange(4.0) + 10 * i) for i, name in enumerate("abc")}
    study = Study({"p": row, "q": row})
    tests = study.tests().records
    assert [t["p_holm"] for t in tests] == approx([3 * 2 / 70] * 6)
    assert {t["better"] for t in tests} == {None}
    against = study.tests("c", alpha=0.06).records[:2]
    assert [(t["first"], t["better"]) for t in against] == [("c", "a"), ("c", "b")]
    with pytest.raises(ValueError, match="baseline must be one of"):
        study.tests("z")


def test_friedman_against_closed_forms(made):
    def ranks(names):
        row = {name: made([float(i)]) for i, name in enumerate(names)}
        return Study(dict.fromkeys("pqrs", row)).ranks().records

    assert [row["mean_rank"] for row in ranks("abc")] == [1, 2, 3]
    assert ranks("abc")[0]["p_friedman"] == approx(math.exp(-8 / 2))
    assert ranks("ab")[0]["p_friedman"] == approx(2 / 2**4)


@pytest.mark.parametrize("values", [[0.1] * 3, [2.0], [NAN, NAN]])
@pytest.mark.parametrize("problems", ["p", "pq"])
@pytest.mark.parametrize("algorithms", ["a", "ab", "abc"])
def test_ties_and_small_studies_give_no_nan(made, values, problems, algorithms):
    study = Study(dict.fromkeys(problems, dict.fromkeys(algorithms, made(values))))
    assert "nan" not in repr(study).lower()
    assert all((t["p_holm"], t["better"]) == (1, None) for t in study.tests().records)
    testable = len(problems) > 1 and len(algorithms) > 1
    assert study.ranks().records[0]["p_friedman"] == (1 if testable else None)
    assert study.summary().records[0]["std"] == (0 if len(values) == 3 else None)


def test_runs_that_were_cut_short_enter_no_test(made):
    whole, cut = made([1.0, 2]), made([3.0, 4], status=Status.TIME_LIMIT)
    study = Study({"p": {"a": whole, "b": whole}, "q": {"a": whole, "b": cut}})
    assert [test["problem"] for test in study.tests().records] == ["p"]
    assert study.ranks().records[0]["problems"] == 1


def test_bad_studies_are_refused(made):
    with pytest.raises(ValueError, match="maximised in some"):
        Study({"p": {"a": made([1.0]), "b": made([1.0], maximize=True)}})
    with pytest.raises(ValueError, match="a name in targets"):
        Study({"p": {"a": made([1.0])}}, targets={"q": 1})
    for wrong in ({}, {"p": made([1.0])}, [made([1.0])], {"p": {"a": 1.0}}):
        with pytest.raises(TypeError, match="Result"):
            Study(wrong)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_values_that_differ_by_rounding_tie(made, dtype):
    length, eps = np.full(8, 63.7, dtype), np.finfo(dtype).eps
    results = {"a": made(length), "b": made(length * (1 + 3 * eps)), "c": made(length * 1.0001)}
    study = Study({"p": results})
    tie, *others = study.tests().records
    assert (tie["better"], tie["p_mann_whitney"], tie["p_welch"]) == (None, 1, 1)
    assert [test["better"] for test in others] == ["a", "b"]
    assert [row["mean_rank"] for row in study.ranks().records] == [1.5, 1.5, 3]
    assert versus(made(np.full(8, 10**15)), made(np.full(8, 10**15 + 1)))["better"] == "a"
