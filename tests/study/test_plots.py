import base64
import re
import subprocess
import sys
from xml.etree import ElementTree

import jax
import numpy as np
import pandas
import pytest
from matplotlib.figure import Figure

from jaxde import Status, study
from jaxde.study import Study

pytestmark = pytest.mark.filterwarnings("error")


@pytest.fixture
def ax():
    return Figure(layout="constrained").subplots()


def test_importing_loads_no_matplotlib():
    code = "import sys, jaxde.study; print({'matplotlib', 'jaxde_problems'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"


def test_convergence_counts_failed_runs_as_the_worst(made, ax):
    result = made([9.0, 8, 7, 6, 99], violations=[0, 0, 0, 0, 1], maximize=True)
    assert study.plot_convergence(result.replace(settings={"optimum": 10}), ax=ax) is ax
    assert ax.lines[0].get_xydata().tolist() == [[100, 103], [200, 13], [300, 4], [400, 3]]
    band = ax.collections[0].get_paths()[0].vertices
    assert set(band[band[:, 0] == 400, 1]) == {2, 4}


def test_a_curve_ends_where_its_job_was_cut_short(made, ax):
    study.plot_convergence(made([1.0], evaluations=250, status=Status.INTERRUPTED), ax=ax)
    assert ax.lines[0].get_xdata().tolist() == [100, 200]


def test_distributions_show_exact_zeros_and_count_failures(made, ax):
    result = made([0, 1e-30, 5, np.nan, 1], violations=[0, 0, 0, 0, 1], settings={"optimum": 0})
    study.plot_distributions(result, ax=ax)
    assert ax.lines[0].get_xdata().tolist() == [0, 1e-30, 5]
    assert ax.get_xlim()[0] < 0 and ax.get_xlim()[1] > 5 and ax.get_xscale() == "symlog"
    assert "1 infeasible, 1 non-finite" in ax.get_yticklabels()[0].get_text()


def test_ecdf_of_one_target_is_the_success_rate_over_time(made, ax):
    history = [[9, 0, 0, 0], [9, 9, 0, 0], [9, 9, 9, 9], [9, 9, 9, 9]]
    study.plot_ecdf(made([0.0, 0, 9, 9], history=history), levels=1, ax=ax)
    assert ax.lines[0].get_xydata().tolist() == [[100, 0], [200, 0.25], [300, 0.5], [400, 0.5]]


def test_heat_map_of_a_sweep(made, ax):
    flat = made([*np.arange(15.0), np.nan, np.nan, 1])
    swept = jax.tree.map(lambda leaf: leaf.reshape(2, 3, 3, *leaf.shape[1:]), flat)
    study.plot_heatmap(swept, {"F": [0.9, 0.5], "CR": np.float32([0.1, 0.5, 0.9])}, ax=ax)
    assert ax.images[0].get_array().tolist() == [[10, 13, None], [1, 4, 7]]
    assert [tick.get_text() for tick in ax.get_yticklabels()] == ["0.5", "0.9"]
    assert (ax.get_xlabel(), ax.texts[2].get_text()) == ("CR", "failed")
    with pytest.raises(ValueError, match=r"shape is \(2, 3, 3\)"):
        study.plot_heatmap(swept, {"F": [1, 2], "CR": [1, 2]}, ax=ax)


def test_heat_map_of_a_study(made, ax):
    def cell(f, cr):
        return made([10.0 * f + cr], settings={"algorithm": {"name": "DE", "f": f, "cr": cr}})

    grid = Study({"p": {f"{f}/{cr}": cell(f, cr) for f in (2, 1) for cr in (1, 3)}})
    assert study.plot_heatmap(grid, ax=ax).images[0].get_array().tolist() == [[11, 13], [21, 23]]
    with pytest.raises(ValueError, match="two settings"):
        study.plot_heatmap(Study(cell(1, 1)), ax=ax)


def test_the_best_tour_is_drawn_closed(made, ax):
    square = [[0, 0], [1, 1], [1, 0], [0, 1]]
    result = made([4.8, 4.0], x=np.array([[0, 1, 2, 3], [0, 2, 1, 3]]))
    study.plot_tour(result, square, names=list("abcd"), ax=ax)
    assert ax.lines[0].get_xydata().tolist() == [[0, 0], [1, 0], [1, 1], [0, 1], [0, 0]]
    assert [text.get_text() for text in ax.texts] == list("abcd")
    with pytest.raises(ValueError, match="each place"):
        study.plot_tour([0, 1, 1, 3], square, ax=ax)


@pytest.mark.parametrize(("is_open", "route"), [(False, [0, 1, 2, 0]), (True, [0, 1, 2])])
def test_the_report_closes_only_a_round_trip(made, ax, monkeypatch, tmp_path, is_open, route):
    # Each plot is drawn on these axes, and the tour comes last.
    monkeypatch.setattr("jaxde.study.page._figure", lambda draw, _: ax.clear() or draw(ax=ax))
    places = {"coordinates": [[0, 0], [1, 1], [2, 0]], "names": None}
    result = made([3.0], x=np.array([[0, 1, 2]]), settings={"places": places, "open": is_open})
    study.report(tmp_path / "page.html", result)
    assert ax.lines[0].get_xdata().tolist() == route


def test_a_data_frame_of_degrees_is_drawn_with_north_up(ax):
    frame = pandas.DataFrame({"Latitude": [50, 40], "Longitude": [1, 2]})
    assert study.plot_tour([0, 1], frame, ["a", "b"], ax=ax).lines[0].get_ydata()[0] == 50
    frame.columns = ["latent_1", "latent_2"]
    assert study.plot_tour([0, 1], frame, ax=ax).lines[1].get_xdata()[0] == 50


@pytest.mark.parametrize(("suffix", "mark"), [("png", b"PNG"), ("svg", b"<svg"), ("pdf", b"%PDF")])
def test_a_picture_is_an_export(suffix, mark, made, tmp_path):
    study.export(tmp_path / f"plot.{suffix}", made([1.0, 2]))
    assert mark in (tmp_path / f"plot.{suffix}").read_bytes()[:300]
    with pytest.raises(TypeError, match="cannot be drawn"):
        study.export(tmp_path / f"plot.{suffix}", Study(made([1.0])).summary())


def texts_of_figures(page):
    figures = re.findall(r'src="data:image/svg\+xml;base64,([^"]+)"', page)
    return ["".join(ElementTree.fromstring(base64.b64decode(f)).itertext()) for f in figures]


def test_the_report_is_self_contained_and_names_stay_text(hostile, hostile_names, tmp_path):
    study.report(tmp_path / "page.html", hostile, title="<i>mine")
    page = (tmp_path / "page.html").read_text("utf-8")
    assert "<h1>&lt;i&gt;mine</h1>" in page and "&lt;script&gt;" in page
    assert not re.search(r'<script|<link|url\(|\x1b|(src|href)="(?!data:|#)', page)
    figures = texts_of_figures(page)
    assert len(figures) == 3
    for name in hostile_names:
        assert all(name in text for text in figures) or not name.isprintable()


def test_a_report_of_nothing_but_failures_says_so(made, tmp_path):
    undefined = made([np.nan, np.inf])
    not_begun = made([np.nan], violations=[np.inf], evaluations=0, status=Status.INTERRUPTED)
    study.export(tmp_path / "page.html", Study({"p": {"a": undefined, "b": not_begun}}))
    page = (tmp_path / "page.html").read_text("utf-8")
    assert "cut short" in page and "Best design" not in page
    assert "no run found a feasible value" in texts_of_figures(page)[1]
