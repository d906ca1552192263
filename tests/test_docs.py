"""The Python examples of each page run, from top to bottom, and its links lead somewhere."""

import re
from pathlib import Path

import pytest

import jaxde

pytestmark = pytest.mark.usefixtures("quick_compiling")

ROOT = Path(__file__).parents[1]
PAGES = {
    str(path.relative_to(ROOT)): path
    for path in [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]
}


def examples(name):
    return re.findall(r"(?ms)^```python\n(.*?)^```", PAGES[name].read_text("utf-8"))


@pytest.mark.long
@pytest.mark.parametrize("name", [name for name in PAGES if examples(name)])
def test_examples_run(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    namespace = {"__name__": "example"}
    for example in examples(name):
        exec(compile(example, name, "exec"), namespace)
    assert len(namespace) > 2


@pytest.mark.parametrize("name", PAGES)
def test_links_lead_to_files(name):
    links = re.findall(r"\]\((?!https?:|#)([^)#]+)", PAGES[name].read_text("utf-8"))
    assert not [link for link in links if not (PAGES[name].parent / link).exists()]


def test_the_reference_names_everything_public():
    reference = PAGES["docs/reference.md"].read_text("utf-8")
    names = [*jaxde.__all__, *jaxde.operators.__all__]
    assert not [name for name in names if not re.search(rf"`(jaxde\.)?{name}\b", reference)]
