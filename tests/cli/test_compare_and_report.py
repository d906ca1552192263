from pathlib import Path

import pytest

import jaxde

JOB = "--runs 4 --max-evaluations 600"


def test_compare_agrees_with_run_and_report_with_compare(command, model):
    target = [f"{model}:bar"]
    study = ("compare", target, JOB, "-a de -a de:f=1.5 --target 2.5 --checkpoint cells")
    data = command(*study, "--json --save study.npz --export tables.md").data
    alone = command("run", target, JOB, "-a de:f=1.5 --json --save run.npz").data
    assert data["results"][1] == alone
    assert data["success"][1]["successes"] == sum(value <= 2.5 for value in alone["values"])
    assert "Pairwise tests" in command(*study).out

    assert command("report study.npz -o again.md").status == 0
    assert Path("again.md").read_text() == Path("tables.md").read_text()
    assert command("report study.npz run.npz --title Bars").out == "study.html\n"
    page = Path("study.html").read_text("utf-8")
    assert "<h1>Bars</h1>" in page and "de:f=1.5 (run.npz)" in page
    Path("study.npz").rename("saved.html")
    assert "would overwrite the input" in command("report saved.html").err


def test_a_report_mixes_no_reference_points(command):
    front = jaxde.study.load(Path(__file__).parents[1] / "release" / "samples" / "front-2.npz")
    for level in (50, 60):
        saved = jaxde.study.Study({"p": {"a": front}}, references={"p": level})
        jaxde.study.save(f"{level}.npz", saved)
    assert "another reference point for p" in command("report 50.npz 60.npz").err


@pytest.mark.long
def test_run_and_compare_take_fronts(command):
    job = "dtlz2 --objectives 4 --runs 2 --max-evaluations 300 --population-size 12"
    printed = command("run", job, "-a gde3 --export points.csv --save front.npz").out
    assert "4 objectives by gde3" in printed and "Along the front" in printed
    alone = command("run", job, "-a gde3 --json").data
    assert len(alone["front"]["points"][0]) == 4 and len(alone["front"]["x"][0]) == 13
    assert len(Path("points.csv").read_text().splitlines()) > len(alone["front"]["points"])
    assert command("compare", job, "-a gde3 -a moead --json").data["results"][0] == alone
    assert command("report front.npz").out == "front.html\n"
    assert "for one objective" in command("compare", job, "-a gde3 -a de").err
