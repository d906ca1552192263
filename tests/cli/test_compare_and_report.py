from pathlib import Path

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
