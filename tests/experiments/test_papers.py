import csv
import importlib
import re
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import jaxde
import jaxde_problems

ROOT = Path(__file__).parents[2]
PAPERS = ("sde", "sede", "bede", "demv", "ssde")


@pytest.fixture
def module(monkeypatch):
    monkeypatch.syspath_prepend(ROOT)
    return lambda name: importlib.import_module(f"experiments.papers.{name}")


@pytest.fixture
def quick(module, tmp_path):
    """Runs a script in quick mode, and gives the tables of its page as lists of rows."""

    def run(name):
        docs = {file: file.stat().st_mtime_ns for file in (ROOT / "docs" / "papers").iterdir()}
        script = module(name)
        script.main(name, script.reproduce, ["--quick", "--out", str(tmp_path)])
        assert docs == {file: file.stat().st_mtime_ns for file in docs}
        page = (tmp_path / f"{name}.md").read_text("utf-8")
        images = re.findall(r"\]\((.*\.png)\)", page)
        assert images
        assert all((tmp_path / image).read_bytes().startswith(b"\x89PNG") for image in images)
        tables = [rows(grid) for grid in re.findall(r"(?:^\|.*\n)+", page, re.MULTILINE)]
        linked = ((tmp_path / own).read_text() for own in re.findall(r"\]\((.*\.csv)\)", page))
        return tables + [[*csv.DictReader(text.splitlines())] for text in linked]

    return run


def rows(grid):
    head, _, *body = (line.strip("| ").split(" | ") for line in grid.splitlines())
    return [dict(zip(head, cells, strict=True)) for cells in body]


def ours(cell):
    return float(cell.split()[0])


@pytest.mark.long
def test_sde_goes_round_the_ring(quick):
    ((row,),) = quick("sde")
    assert row["best"] == row["optimum"]
    assert ours(row["best"]) == pytest.approx(2 * np.pi * 10_000, rel=0.02)


@pytest.mark.long
def test_sede_needs_about_the_papers_generations(quick):
    ((row,),) = quick("sede")
    assert row["successes"] == "100"
    assert 0.8 < ours(row["generations"]) / 47.45 < 1.2


@pytest.mark.long
def test_bede_finds_the_first_optimum(quick):
    ((row,),) = quick("bede")
    assert row["best"] == "1042 / 1042"
    assert ours(row["mean"]) > 1039


@pytest.mark.long
def test_demv_solves_a_mixed_sphere_and_the_vessel(quick):
    pytest.importorskip("optproblems")
    (brief,), (vessel,), (sphere,), (_, by_cr) = quick("demv")
    assert brief["both"] == f"{sphere['mean']} / 0, same"
    assert sphere["runs below 1e-8"] == vessel["feasible runs"] == "4"
    assert ours(vessel["best"]) == pytest.approx(6059.7143)
    # A tour that learns one step from its mutant stays near its random start.
    assert ours(by_cr["0"]) > ours(by_cr["0.8"])


@pytest.mark.long
def test_ssde_and_sade_solve_the_sphere(quick):
    (ssde,), *_, (rivals,) = quick("ssde")
    assert 5.96e-38 < ours(ssde["mean (std)"]) < 5.96e-34
    assert 0 < ours(rivals["SaDE"]) < 4.5e-20


@pytest.mark.long
def test_an_interrupted_script_writes_nothing_and_resumes(quick, tmp_path, monkeypatch, capsys):
    solve = jaxde.solve

    def interrupt(_):
        raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr(jaxde, "solve", lambda *a, **k: solve(*a, callback=interrupt, **k))
        with pytest.raises(SystemExit, match="130"):
            quick("bede")
    assert [path.suffix for path in tmp_path.rglob("*.*")] == [".npz"]
    resumed = quick("bede")
    assert "resuming kp1" in capsys.readouterr().err
    next(tmp_path.rglob("*.npz")).unlink()
    assert quick("bede") == resumed


def test_other_settings_never_reuse_saved_runs(module, tmp_path, x64):
    runner, problem = module("harness").Runner(tmp_path), jaxde_problems.load("kp1")
    histories = [
        runner.solve(
            problem, jaxde.bede(population_size=20, cr=cr), max_evaluations=1020, runs=50, key=key
        ).history.tobytes()
        for cr, key in [(0.5, 0), (0.1, 0), (0.5, 1), (0.5, 0)]
    ]
    assert len(set(histories)) == len(list(tmp_path.iterdir())) == 3


@pytest.mark.parametrize("name", PAPERS)
def test_a_page_keeps_its_prose(module, tmp_path, name):
    pages, file = module("page"), tmp_path / "page.md"
    original = (ROOT / "docs" / "papers" / f"{name}.md").read_text("utf-8")
    file.write_text(original, "utf-8")
    page = pages.Page(file)
    page.text("New figures.")
    page.write()
    before, _, after = re.split(f"{pages.BEGIN}|{pages.END}", original)
    assert f"python -m experiments.papers.{name}" in before
    assert file.read_text("utf-8") == f"{before}{pages.BEGIN}\n\nNew figures.\n\n{pages.END}{after}"


@pytest.mark.parametrize("scale", [1, 1e-200])
def test_verdicts_follow_welchs_test(module, scale):
    by_mean, random = module("verdicts").by_mean, np.random.default_rng(0)
    for shift in np.linspace(-2, 2, 21):
        mine, theirs = random.normal(shift, 1, 20), random.normal(0, 2, 20)
        test = stats.ttest_ind(mine, theirs, equal_var=False)
        expected = "same" if test.pvalue >= 0.05 else "better" if test.statistic < 0 else "worse"
        assert by_mean(scale * mine, scale * theirs.mean(), scale * theirs.std(ddof=1)) == expected


def test_verdicts_without_spread(module):
    verdicts = module("verdicts")
    assert verdicts.by_mean([5, 5], 5) == verdicts.by_mean([5, 5], 6, resolution=1) == "same"
    assert verdicts.by_mean([5, 5], 6) == "better"
    assert verdicts.by_mean([5, 5], 6, maximize=True) == "worse"
    assert [verdicts.by_successes(n, 100, 100, 100) for n in (95, 94)] == ["same", "worse"]
