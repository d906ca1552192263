"""The Python examples of each page run, from top to bottom, and its links lead somewhere."""

import re
from pathlib import Path

import pytest

import jaxde
from experiments.examples import examples, run

ROOT = Path(__file__).parents[1]
PAGES = {
    str(path.relative_to(ROOT)): path
    for path in [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]
}


@pytest.mark.long
@pytest.mark.optimised
@pytest.mark.parametrize("name", [name for name, page in PAGES.items() if examples(page)])
def test_examples_run(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for library in re.findall(r"(?m)^(?:import|from) (\w+)", "".join(examples(PAGES[name]))):
        pytest.importorskip(library, reason="install the extra `examples`")
    assert len(run(PAGES[name])) > 2


@pytest.mark.parametrize("name", PAGES)
def test_links_lead_to_files_and_headings(name):
    page = PAGES[name]
    prose = re.sub(r"(?s)```.*?```", "", page.read_text("utf-8"))
    for file, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", prose):
        target = page.parent / file if file else page
        assert target.exists(), file
        assert not anchor or anchor in anchors(target), (file, anchor)


def anchors(page):
    headings = re.findall(r"(?m)^#+ (.*)", page.read_text("utf-8"))
    return [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings]


def test_the_reference_names_everything_public():
    reference = PAGES["docs/reference.md"].read_text("utf-8")
    names = [*jaxde.__all__, *jaxde.operators.__all__, *jaxde.strategies.__all__]
    assert not [name for name in names if not re.search(rf"`(jaxde\.)?{name}\b", reference)]
