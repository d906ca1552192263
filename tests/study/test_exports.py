import csv
import json
import re
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
from markdown_it import MarkdownIt

from jaxde.study import Study, export, records


def shown(name):
    return name.replace("\x1b", r"\x1b").replace("\n", r"\n")


@pytest.fixture
def result(made):
    return made(
        [-1 / 3, np.nan, -9, -np.inf],
        violations=[0, 0, 2, 0],
        x={"metal": np.array([1, 0, 0, 1]), "size": np.arange(8.0).reshape(4, 2)},
        settings={"problem": "bar", "labels": {"metal": ["steel", "brass"]}},
    )


def test_csv_holds_the_tidy_records(result, tmp_path):
    export(tmp_path / "runs.CSV", result)
    frame = pd.read_csv(tmp_path / "runs.CSV")
    pd.testing.assert_frame_equal(frame, pd.DataFrame(records(result)))
    assert list(frame.outcome) == ["feasible", "non-finite", "infeasible", "non-finite"]
    assert frame.value[0] == pytest.approx(-1 / 3, 1e-15)
    assert (frame["x.metal"][0], frame["x.size[1]"][0]) == ("brass", 1)


def test_json_is_strict(result, tmp_path):
    def exported(source):
        export(tmp_path / "out.json", source)
        return json.loads((tmp_path / "out.json").read_text(), parse_constant=pytest.fail)

    data = exported(result)
    assert data["values"] == [-1 / 3, None, -9, None]
    assert data["best"]["value"] == -1 / 3
    assert data["best"]["x"] == {"metal": "brass", "size": [0, 1]}
    assert exported(result.run(0))["values"] == [-1 / 3]
    study = Study({"p": {"a": result, "b": result}})
    assert exported(study)["tests"] == exported(study.tests()) == study.tests().records


def test_names_are_no_formulas(hostile, hostile_names, tmp_path):
    export(tmp_path / "runs.csv", hostile)
    with open(tmp_path / "runs.csv", encoding="utf-8-sig", newline="") as file:
        rows = list(csv.reader(file))
    expected = ["'" * name.startswith("=") + shown(name) for name in hostile_names]
    assert [row[1] for row in rows[1::6]] == [row[-1] for row in rows[1:7]] == expected
    assert pd.read_csv(tmp_path / "runs.csv").columns[0] == "problem"


def test_names_are_text_in_markdown_and_notebooks(hostile, hostile_names, tmp_path):
    export(tmp_path / "tables.md", hostile)
    rendered = MarkdownIt().enable("table").render((tmp_path / "tables.md").read_text("utf-8"))
    for markup in (rendered, hostile._repr_html_()):
        page = ElementTree.fromstring(f"<div>{markup}</div>")
        assert [row[1].text for row in page.find(".//tbody")] == list(map(shown, hostile_names))
        assert len(page.findall(".//table")) == 4
        assert page.find(".//script") is None


def test_names_are_text_in_a_terminal(hostile, hostile_names):
    assert all(shown(name) in repr(hostile) for name in hostile_names)
    assert repr(hostile).replace("\n", "").isprintable()


def test_names_are_text_in_latex(hostile, made, tmp_path):
    export(tmp_path / "tables.tex", hostile)
    text = (tmp_path / "tables.tex").read_text("utf-8")
    escaped = r"\$\textbackslash{}frac\{a\$ \& 50\% \#1 \_x\textasciicircum{}2\textasciitilde{}"
    rows = [line for line in text.splitlines() if " & " in line]
    assert escaped in rows[3]
    assert not re.search(r"(?<!\\)[%#_]|[<>|~\x1b]", "\n".join(rows))
    assert r"$1.500\times10^{-9}$ & -- &" in Study(made([1.5e-9])).summary().to_latex()


def test_a_refused_export_leaves_the_file_alone(result, tmp_path):
    with pytest.raises(ValueError, match=r"must end in one of \.csv"):
        export(tmp_path / "out.xlsx", result)
    (tmp_path / "out.csv").write_text("kept")
    with pytest.raises(TypeError, match="Result"):
        export(tmp_path / "out.csv", [1, 2])
    assert [path.read_text() for path in tmp_path.iterdir()] == ["kept"]
