"""Ask and tell, one design at a time."""

import shutil
from pathlib import Path

import numpy as np
import pytest

import jaxde
from jaxde import Outcome
from tests.helpers import assert_same

SPACE, DE = jaxde.Real(-2, 2, 2), jaxde.de(population_size=10)


def cost(x):
    return ((x - 1) ** 2).sum()


def work(campaign, function, steps, outstanding=4):
    """It tells the oldest trial or the newest, and loses every seventh."""
    for _ in range(steps):
        trial = campaign.ask()
        waiting = [own for own in campaign.pending if own.id % 7 != 6]
        if len(waiting) >= outstanding:
            told = waiting[-(trial.id % 2)]
            campaign.tell(told if trial.id % 3 else told.id, function(told.x))
        if campaign.done:
            break
    return campaign.result()


def test_results_come_in_any_order_or_never():
    campaign = jaxde.Campaign(SPACE, DE, max_evaluations=200)
    result = work(campaign, cost, 999)
    assert (result.evaluations, result.status) == (200, jaxde.Status.BUDGET_SPENT)
    assert result.fun == cost(result.x) == result.evaluated.fun.min() < 1e-2
    with pytest.raises(RuntimeError, match="has ended"):
        campaign.ask()
    campaign.tell(campaign.pending[0], -1)
    assert campaign.result().fun == -1


@pytest.mark.long
def test_another_process_goes_on_as_if_unbroken(tmp_path):
    def simulate(x):
        return None if x[0] < -1.5 else Outcome(-cost(x), constraints=x[0] - 0.5, aux={"x": x})

    options = {
        "max_evaluations": 40,
        "maximize": True,
        "known": ([[0, 0]], [simulate(np.zeros(2))]),
    }
    whole = work(jaxde.Campaign(SPACE, DE, **options), simulate, 99)
    first = jaxde.Campaign(SPACE, DE, checkpoint=tmp_path / "lab.npz", **options)
    work(first, simulate, 17)
    result = work(jaxde.Campaign(SPACE, DE, checkpoint=tmp_path / "lab.npz"), simulate, 99)
    assert_same((result.evaluated, result.aux["x"]), (whole.evaluated, whole.x))
    assert result.x[0] <= 0.5 and result.failures == whole.failures > 0 and first.done


def test_what_is_refused_changes_nothing(tmp_path):
    campaign = jaxde.Campaign(SPACE, DE, checkpoint=(file := tmp_path / "lab.npz"))
    first, second = campaign.ask(), campaign.ask()
    campaign.tell(first, 1.0)
    before = file.read_bytes()
    for trial, value, words in [
        (first, 1.0, "told already"),
        (2, 1.0, "trial 2 is unknown"),
        (-1, 1.0, "unknown"),
        (jaxde.Trial(1, first.x), 1.0, "another design"),
        ("1", 1.0, "or its id"),
        (second, (1.0, 2.0), "one number"),
        (second, "fine", "real number"),
        (second, Outcome(1.0, constraints=0.0), "same parts"),
    ]:
        with pytest.raises((ValueError, TypeError), match=words):
            campaign.tell(trial, value)
    for options in ({"space": jaxde.Real(-2, 3, 2)}, {"space": SPACE, "maximize": True}):
        with pytest.raises(jaxde.StorageError, match="belongs to another job"):
            jaxde.Campaign(checkpoint=file, **options)
    assert file.read_bytes() == before and [trial.id for trial in campaign.pending] == [1]


def test_a_design_may_have_been_made_otherwise():
    campaign = jaxde.Campaign(SPACE, DE, x0=[0.25, 0.5])
    trial = campaign.ask()
    campaign.tell(trial, 3.0, x=[0.3, 0.5])
    assert (trial.x.tolist(), campaign.result().x.tolist()) == ([0.25, 0.5], [0.3, 0.5])


def test_a_small_space_is_asked_for_once():
    campaign = jaxde.Campaign({"n": jaxde.Integer(1, 3), "way": jaxde.Choice(["a", None])}, DE)
    trials = [campaign.ask() for _ in range(6)]
    assert len({(int(trial.x["n"]), trial.x["way"]) for trial in trials}) == 6 and campaign.done
    with pytest.raises(RuntimeError, match="6 await their results"):
        campaign.ask()


def test_the_sample_of_the_format_opens(tmp_path):
    file = shutil.copy(Path(__file__).parent / "samples" / "campaign-3.npz", tmp_path)
    campaign = jaxde.Campaign(SPACE, DE, checkpoint=file)
    result = campaign.result()
    assert (result.fun, result.evaluations, result.failures, result.aux["n"]) == (2, 3, 1, 7)
    assert [trial.id for trial in campaign.pending] == [3] and result.x.tolist() == [0.5, 1]


@pytest.mark.long
def test_the_default_finds_an_optimum_and_a_front():
    assert work(jaxde.Campaign(jaxde.Real(-2, 2, 4), max_evaluations=60), cost, 99).fun < 1e-6
    front = work(jaxde.Campaign(SPACE, max_evaluations=60), lambda x: (cost(x), cost(-x)), 99)
    assert len(front.points()) > 25 and np.median(np.sqrt(front.points()).sum(1)) < 1.01 * 8**0.5


def test_opening_a_file_again_loses_nothing(tmp_path):
    file, tiny = tmp_path / "lab.npz", jaxde.Real(0, 1e-9, 2)
    options = {"max_evaluations": 1, "x0": [0, 1e-9], "key": 7, "known": ([[0, 0]], [0])}
    first = jaxde.Campaign(tiny, DE, checkpoint=file, **options)
    second = jaxde.Campaign(tiny, DE, checkpoint=file, max_evaluations=9, known=([[1e-9, 0]], [5]))
    assert second.ask().x.tolist() == [0, 1e-9]
    with pytest.raises(ValueError, match="another design"):
        first.tell(jaxde.Campaign(tiny, DE).ask(), 1.0)
    first.tell(0, np.inf)
    result = jaxde.Campaign(tiny, DE, checkpoint=file).result()
    assert (result.fun, result.settings["max_evaluations"], result.settings["key"]) == (0, 9, 7)
