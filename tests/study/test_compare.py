import signal

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxde
from jaxde import Status
from jaxde.study import compare, comparing


def bowl(x, centre):
    return jnp.sum((x - centre) ** 2)


SPACE = jaxde.Real(-5, 5, shape=2)
PROBLEMS = {
    "Near": jaxde.Problem(bowl, SPACE, args=(1.0,), optimum=0),
    "near": jaxde.Problem(bowl, SPACE, args=(7.0,), optimum=8),
}
ALGORITHMS = [jaxde.de(f=0.5), jaxde.de(f=1.9)]
JOB = {"runs": 6, "max_evaluations": 1000, "key": 3}


@pytest.fixture(scope="module")
def unbroken():
    return compare(PROBLEMS, ALGORITHMS, **JOB)


def test_each_cell_is_what_solve_gives(unbroken):
    assert unbroken.algorithms == ["DE(f=0.5)", "DE(f=1.9)"]
    assert unbroken.stopped is None
    alone = jaxde.solve(PROBLEMS["near"].replace(optimum=None), ALGORITHMS[1], **JOB)
    np.testing.assert_array_equal(unbroken.results["near"]["DE(f=1.9)"].fun, alone.fun)
    assert unbroken.tests().records[0]["better"] == "DE(f=0.5)"


def test_expected_evaluations_match_runs_that_stop_at_the_target(unbroken):
    success = unbroken.success().records[0]
    stopping = jaxde.solve(PROBLEMS["Near"], ALGORITHMS[0], target=success["target"], **JOB)
    reached = int((stopping.status == Status.TARGET_REACHED).sum())
    assert success["successes"] == reached > 0
    assert 0 <= success["expected_evaluations"] - stopping.evaluations.sum() / reached <= 20
    assert (unbroken.results["Near"]["DE(f=0.5)"].evaluations == 1000).all()


@pytest.mark.parametrize("status", [Status.STOPPED, Status.INTERRUPTED])
def test_a_stopped_study_resumes(unbroken, tmp_path, status):
    def stop(progress):
        if progress.fraction > 0.3 and status == Status.INTERRUPTED:
            signal.raise_signal(signal.SIGINT)
        return progress.fraction > 0.3

    broken = compare(PROBLEMS, ALGORITHMS, checkpoint=tmp_path / "new", callback=stop, **JOB)
    assert (broken.stopped, broken.problems) == (status, ["Near"])
    assert [row["unfinished"] for row in broken.summary().records] == [0, 6]

    seen = []
    resumed = compare(
        PROBLEMS, ALGORITHMS, checkpoint=tmp_path / "new", callback=seen.append, **JOB
    )
    assert seen[0].fraction == 0.25 and seen[1].fraction > 0.3 and seen[-1].fraction == 1
    assert resumed.runs(x=True).records == unbroken.runs(x=True).records
    assert len({path.name.lower() for path in (tmp_path / "new").iterdir()}) == 4
    with pytest.raises(jaxde.StorageError, match="seed"):
        compare(PROBLEMS, ALGORITHMS, checkpoint=tmp_path / "new", **JOB | {"key": 4})


def test_the_time_limit_is_for_the_whole_study():
    study = compare(PROBLEMS, ALGORITHMS, time_limit=0, progress=True, **JOB)
    assert (study.stopped, len(study.summary().records)) == (Status.TIME_LIMIT, 1)
    assert "cut short" in repr(study)


def test_ctrl_c_while_compiling_keeps_the_finished_cells(monkeypatch):
    def solve(problem, *arguments, **options):
        if problem is PROBLEMS["near"]:
            raise KeyboardInterrupt
        return jaxde.solve(problem, *arguments, **options)

    monkeypatch.setattr(comparing, "solve", solve)
    study = compare(PROBLEMS, ALGORITHMS, targets={"near": 9}, **JOB)
    assert (study.stopped, study.problems) == (Status.INTERRUPTED, ["Near"])


def test_a_failure_keeps_the_finished_pairs_and_what_counts_as_success():
    functions = {"good": lambda x: 2.0, "bad": lambda x: 1 / 0}
    problems = {name: jaxde.Problem(jaxde.host(f), SPACE) for name, f in functions.items()}
    goals = {"targets": {"good": 1, "bad": 0}, "success_gap": 0.5}
    with pytest.raises(ZeroDivisionError) as caught:
        compare(problems, jaxde.de(), runs=1, max_evaluations=40, **goals)
    study = caught.value.study
    assert (study.stopped, study.problems) == (Status.FAILED, ["good"])
    assert study.results["good"]["DE"].fun.tolist() == [2]
    assert (study.targets, study.success_gap) == ({"good": 1}, 0.5)
    assert study.success().records[0]["successes"] == 0


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"problems": list(PROBLEMS.values())}, "2 problems are called 'bowl'"),
        ({"problems": "sphere"}, r"jaxde\.Problem"),
        ({"problems": PROBLEMS | {"last": jaxde.Problem(jax.nn.relu, SPACE)}}, "scalar|one number"),
        ({"algorithms": [jaxde.de]}, r"jaxde\.Algorithm"),
        ({"algorithms": []}, "no algorithms"),
        ({"max_evaluations": {"Near": 100}}, "max_evaluations must name"),
        ({"target": 0}, "targets="),
        ({"targets": {"far": 0}}, "a name in targets"),
        ({"runs": 0}, "runs"),
    ],
)
def test_mistakes_show_before_anything_runs(tmp_path, changes, message):
    arguments = {"problems": PROBLEMS, "algorithms": ALGORITHMS, **JOB, **changes}
    with pytest.raises((ValueError, TypeError), match=message):
        compare(checkpoint=tmp_path, **arguments)
    assert not list(tmp_path.iterdir())
