"""The report: one HTML page that needs no other file."""

import base64
from collections.abc import Callable
from functools import partial
from importlib import resources
from typing import Any

from jaxde.search.base_result import BaseResult
from jaxde.storage.files import FilePath, replacing
from jaxde.study import designs
from jaxde.study.plots.front import plot_front
from jaxde.study.plots.heatmap import plot_heatmap, settings_grid
from jaxde.study.plots.picture import picture
from jaxde.study.plots.progress import plot_convergence, plot_ecdf
from jaxde.study.plots.tour import plot_tour
from jaxde.study.plots.values import plot_distributions
from jaxde.study.sample import NON_FINITE, Sample, pooled_ranks
from jaxde.study.study import Study, as_study
from jaxde.study.text import number
from jaxde.text import printable


def report(path: FilePath, source: BaseResult | Study, *, title: str | None = None) -> None:
    """Write the tables, plots, best designs and settings as one self-contained HTML page."""
    content = report_html(as_study(source), title)
    with replacing(path) as file:
        file.write(content.encode())


def report_html(study: Study, title: str | None = None) -> str:
    import jinja2

    def finalize(value: Any) -> Any:
        return value if hasattr(value, "__html__") else printable(value)

    environment = jinja2.Environment(
        autoescape=True, finalize=finalize, undefined=jinja2.StrictUndefined, trim_blocks=True
    )
    template = resources.files(__package__).joinpath("page.html").read_text("utf-8")
    subjects = (_subject(study.algorithms, "algorithms"), _subject(study.problems, "problems"))
    tables = [(table.title, len(table.records), table._repr_html_()) for table in study._tables()]
    has_overall = len(study.problems) > 1 and not study.references
    return environment.from_string(template).render(
        title=title or " on ".join(subjects),
        stopped=study.stopped,
        tables=tables,
        overall=_figure(partial(plot_ecdf, study), study) if has_overall else None,
        problems=[_section(study, problem) for problem in study.problems],
    )


def _subject(names: list[str], plural: str) -> str:
    return names[0] if len(names) == 1 else f"{len(names)} {plural}"


def _section(study: Study, problem: str) -> dict[str, Any]:
    samples = study._samples[problem]
    plots: dict[str, Callable[..., Any]] = {
        "The median run, in a band from quartile to quartile": plot_convergence,
        "Final values, with their median and quartiles": plot_distributions,
        "Twenty targets, from a typical first value to success": plot_ecdf,
    }
    if front := problem in study.references:
        plots = {
            "The points that no run of the algorithm beats": plot_front,
            "Hypervolumes, with their median and quartiles": plot_distributions,
        }
    if settings_grid(study, problem):
        plots["The median final value for each pair of settings"] = plot_heatmap
    drawings = {caption: partial(plot, study, problem=problem) for caption, plot in plots.items()}

    ranks = [own.min() for own in pooled_ranks(list(samples.values()))]
    algorithm = list(samples)[ranks.index(min(ranks))]
    sample, best = samples[algorithm], None
    if not front and (run := sample.best) is not None and sample.outcome[run] != NON_FINITE:
        best = _best(sample, run) | {"algorithm": algorithm}
        if "places" in sample.settings:
            drawings["The best tour"] = partial(plot_tour, study.results[problem][algorithm])
    optimum = study._optimum(problem)
    sense = "Maximised" if sample.sign < 0 else "Minimised"
    return {
        "name": problem,
        "sense": "Runs are judged by their hypervolume" if front else sense,
        "optimum": None if optimum is None else number(optimum, ".10g"),
        "figures": {caption: _figure(draw, study) for caption, draw in drawings.items()},
        "best": best,
        "settings": {name: _settings(sample) for name, sample in samples.items()},
    }


def _best(sample: Sample, run: int) -> dict[str, Any]:
    variables = designs.variables(sample.design(run), sample.settings)
    if names := sample.settings.get("places", {}).get("names"):
        variables = {"tour": [names[place] for place in sample.design(run)]}
    return {
        "run": run,
        "value": number(sample.value_list()[run], ".10g"),
        "violation": None if sample.usable[run] else number(float(sample.runs.violation[run])),
        "variables": {name or "x": designs.written(value) for name, value in variables.items()},
    }


def _settings(sample: Sample) -> str:
    hidden = ("places", "names", "labels", "problem", "optimum", "algorithm_name")
    return _listed({key: value for key, value in sample.settings.items() if key not in hidden})


def _listed(settings: dict[str, Any]) -> str:
    return ", ".join(
        f"{key} ({_listed(value)})" if isinstance(value, dict) else f"{key}={value}"
        for key, value in settings.items()
        if value is not None
    )


def _figure(draw: Callable[..., Any], study: Study) -> str:
    """A data address. Inside an `img`, no SVG can run scripts or clash with another's ids."""
    # The page has headings and captions.
    content = picture(lambda ax: draw(ax=ax).set_title(""), study, "svg")
    return "data:image/svg+xml;base64," + base64.b64encode(content).decode()
