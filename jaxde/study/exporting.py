"""Results and studies in files for other programs."""

import math
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

from jaxde.evaluation.log import Evaluations
from jaxde.objectives import objective_names
from jaxde.search.base_result import BaseResult
from jaxde.search.fronts.front import Front
from jaxde.search.labels import objective_headings
from jaxde.storage.files import FilePath, replacing
from jaxde.study import designs
from jaxde.study.fronts import front_data
from jaxde.study.page import report_html
from jaxde.study.plots.picture import main_plot, picture
from jaxde.study.sample import Sample
from jaxde.study.study import Study, as_study
from jaxde.study.table import Table, as_records
from jaxde.study.text import strict_json

Source = BaseResult | Study | Table


def export(path: FilePath, source: Source | Evaluations) -> None:
    """Write a Result, a Front, a Study, one Table or `result.evaluated` as the path's suffix says.

    `.csv` has a row for each run, or each point of a Front; `.json` the tables, values and best
    designs; `.md` and `.tex` the tables; `.html` is the report; and `.png`, `.svg` and `.pdf`
    are a picture of the route, the front or the progress.
    """
    content = writer(path)(_as_table(source) if isinstance(source, Evaluations) else source)
    if isinstance(content, str):
        # Excel takes a CSV file for UTF-8 only if it begins with a byte-order mark.
        marked = Path(path).suffix.lower() == ".csv" and not content.isascii()
        content = content.encode("utf-8-sig" if marked else "utf-8")
    with replacing(path) as file:
        file.write(content)


def records(source: BaseResult | Study | Evaluations) -> list[dict[str, Any]]:
    """A dict for each run, evaluated design or point of a Front, for `pandas.DataFrame`.

    The runs of just one problem have their designs too.
    """
    if isinstance(source, Evaluations):
        return _as_table(source).records
    study = as_study(source)
    if isinstance(source, Front):
        return study.points().records
    return study.runs(x=len(study.problems) == 1).records


def writer(path: FilePath) -> Callable[[Source], str | bytes]:
    if (suffix := Path(path).suffix.lower()) not in _WRITERS:
        raise ValueError(f"cannot export to {path}: it must end in one of {', '.join(_WRITERS)}")
    return _WRITERS[suffix]


def result_data(result: BaseResult) -> dict[str, Any]:
    study = Study(result)
    ((names, sample),) = study._cells()
    return _cell_data(study, names, sample)


def study_data(study: Study) -> dict[str, Any]:
    return {
        "summary": study.summary().records,
        "success": study.success().records,
        "tests": study.tests().records,
        "ranks": study.ranks().records,
        **({"fronts": study.fronts().records} if study.references else {}),
        "stopped": study.stopped and study.stopped.name.lower(),
        "results": [_cell_data(study, names, sample) for names, sample in study._cells()],
    }


def _cell_data(study: Study, names: dict[str, str], sample: Sample) -> dict[str, Any]:
    data, problem = names | _sample_data(sample), names["problem"]
    if problem in study.references:
        front = study.results[problem][names["algorithm"]]
        data["front"] = front_data(front, study.references[problem])
    return data


def _sample_data(sample: Sample) -> dict[str, Any]:
    runs, values, best = sample.runs, sample.value_list(), None
    if (run := sample.best) is not None:
        best = {
            "value": values[run],
            "x": designs.described(sample.design(run), sample.settings),
            "run": run,
            "feasible": runs.feasible[run],
            "violation": runs.violation[run],
        }
    return {
        "maximize": sample.sign < 0,
        "optimum": sample.settings.get("optimum"),
        "best": best,
        "summary": sample.summary(),
        "values": values,
        "feasible": runs.feasible & sample.begun,
        "evaluations": runs.evaluations,
        "moves": runs.moves,
        **({} if runs.failures is None else {"failures": runs.failures}),
        **({} if runs.standard_error is None else {"standard_errors": runs.standard_error}),
        "status": sample.status_list(),
        "settings": {key: value for key, value in sample.settings.items() if key != "places"},
    }


def _as_table(evaluated: Evaluations) -> Table:
    settings, errors = evaluated.settings or {}, iter(evaluated.errors.tolist())
    fun, names = evaluated.fun[:, None], ["value"]
    if evaluated.fun.ndim > 1:
        fun = evaluated.fun
        names = objective_headings(settings.get("objectives") or objective_names(fun.shape[1]))
    columns = {
        "run": evaluated.run.tolist(),
        **{
            name: [None if math.isnan(value) else value for value in column]
            for name, column in zip(names, fun.T.tolist(), strict=True)
        },
        "violation": evaluated.violation.tolist(),
        "error": [next(errors) if failed else None for failed in evaluated.failed],
        **designs.columns(evaluated._design, settings),
        **designs.columns(evaluated.aux, {}, "aux"),
    }
    return Table("Evaluations", as_records(columns))


def _tables(source: Source) -> list[Table]:
    return [source] if isinstance(source, Table) else as_study(source)._tables()


def _csv(source: Source) -> str:
    return (source if isinstance(source, Table) else Table("Runs", records(source))).to_csv()


def _json(source: Source) -> str:
    if isinstance(source, Table):
        return source.to_json() + "\n"
    data = result_data(source) if isinstance(source, BaseResult) else study_data(as_study(source))
    return strict_json(data) + "\n"


def _html(source: Source) -> str:
    if isinstance(source, Table):
        return '<!DOCTYPE html><meta charset="utf-8">' + source._repr_html_()
    return report_html(as_study(source))


def _picture(kind: str, source: Source) -> bytes:
    if isinstance(source, Table):
        raise TypeError("a table cannot be drawn; export it to .csv, .json, .md, .tex or .html")
    study = as_study(source)
    return picture(main_plot(study), study, kind)


_WRITERS: dict[str, Callable[[Source], str | bytes]] = {
    ".csv": _csv,
    ".json": _json,
    ".md": lambda source: "\n".join(table.to_markdown() for table in _tables(source)),
    ".tex": lambda source: "\n".join(table.to_latex() for table in _tables(source)),
    ".html": _html,
    **{f".{kind}": partial(_picture, kind) for kind in ("png", "svg", "pdf")},
}
