"""A plot as the content of a file."""

import io
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

from jaxde.study.plots.front import plot_front
from jaxde.study.plots.progress import plot_convergence, plot_ecdf
from jaxde.study.plots.tour import plot_tour
from jaxde.study.study import Study

_STYLE = {
    "axes.grid": True,
    "axes.spines.right": False,
    "axes.spines.top": False,
    "axes.axisbelow": True,
    "grid.color": "0.92",
    "font.size": 11,
    # A browser's fonts cover more scripts than Matplotlib's.
    "svg.fonttype": "none",
    "svg.hashsalt": "jaxde",
}


def picture(draw: Callable[..., Any], study: Study, kind: str) -> bytes:
    """`draw` takes `ax=`, and `kind` is a format of Matplotlib's."""
    from matplotlib import style
    from matplotlib.figure import Figure

    content = io.BytesIO()
    with style.context(["default", _STYLE]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        height = 3.7 + 0.22 * max(len(study.algorithms) - 5, 0)
        figure = Figure(figsize=(5.4, height), dpi=130, layout="constrained")
        draw(ax=figure.subplots())
        undated = {"CreationDate" if kind == "pdf" else "Date": None}
        figure.savefig(content, format=kind, bbox_inches="tight", metadata=undated)
    return content.getvalue()


def main_plot(study: Study) -> Callable[..., Any]:
    """The one that says most: a route's map, a front, or the progress of the runs."""
    if study.references:
        return partial(plot_front, study, problem=next(iter(study.references)))
    if len(study.problems) > 1:
        return partial(plot_ecdf, study)
    result, *others = study.results[study.problems[0]].values()
    if not others and "places" in (result.settings or {}):
        return partial(plot_tour, result)
    return partial(plot_convergence, study)
