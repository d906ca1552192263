import re
from pathlib import Path

import pytest


@pytest.mark.long
def test_the_example_runs(tmp_path, monkeypatch, capsys):
    page = (Path(__file__).parents[2] / "docs" / "studies.md").read_text("utf-8")
    (example,) = re.findall(r"```python\n(.*?)```", page, re.DOTALL)
    monkeypatch.chdir(tmp_path)
    exec(example, {})
    assert "Pairwise tests" in capsys.readouterr().out
    assert {path.name for path in tmp_path.iterdir()} == {"study.npz", "tables.tex", "study.html"}
