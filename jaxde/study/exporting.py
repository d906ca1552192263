"""Results and studies in files for other programs."""

import math
from collections.abc import Callable
from pathlib import Path
from typing import Any

from jaxde.evaluation.log import Evaluations
from jaxde.search.result import Result
from jaxde.storage.files import FilePath, replacing
from jaxde.study import designs
from jaxde.study.page import report_html
from jaxde.study.sample import Sample
from jaxde.study.study import Study, as_study
from jaxde.study.table import Table
from jaxde.study.text import strict_json

Source = Result | Study | Table


def export(path: FilePath, source: Source | Evaluations) -> None:
    """Write a Result, a Study, one Table or `result.evaluated` as the path's suffix says.

    `.csv` has a row for each run; `.json` the tables, values and best designs; `.md` and `.tex`
    the tables; and `.html` is the report.
    """
    content = writer(path)(_as_table(source) if isinstance(source, Evaluations) else source)
    # Excel takes a CSV file for UTF-8 only if it begins with a byte-order mark.
    marked = Path(path).suffix.lower() == ".csv" and not content.isascii()
    with replacing(path) as file:
        file.write(content.encode("utf-8-sig" if marked else "utf-8"))


def records(source: Result | Study | Evaluations) -> list[dict[str, Any]]:
    """A dict for each run or evaluated design, for `pandas.DataFrame`.

    The runs of just one problem have their designs too.
    """
    if isinstance(source, Evaluations):
        return _as_table(source).records
    study = as_study(source)
    return study.runs(x=len(study.problems) == 1).records


def writer(path: FilePath) -> Callable[[Source], str]:
    if (suffix := Path(path).suffix.lower()) not in _WRITERS:
        raise ValueError(f"cannot export to {path}: it must end in one of {', '.join(_WRITERS)}")
    return _WRITERS[suffix]


def result_data(result: Result) -> dict[str, Any]:
    study = Study(result)
    ((names, sample),) = study._cells()
    return names | _sample_data(sample)


def study_data(study: Study) -> dict[str, Any]:
    tables = (study.summary, study.success, study.tests, study.ranks)
    return {table.__name__: table().records for table in tables} | {
        "stopped": study.stopped and study.stopped.name.lower(),
        "results": [names | _sample_data(sample) for names, sample in study._cells()],
    }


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
    errors = iter(evaluated.errors.tolist())
    columns = {
        "run": evaluated.run.tolist(),
        "value": [None if math.isnan(value) else value for value in evaluated.fun.tolist()],
        "violation": evaluated.violation.tolist(),
        "error": [next(errors) if failed else None for failed in evaluated.failed],
        **dict(designs.columns(evaluated._design, evaluated.settings or {})),
        **{"aux" + name[1:]: column for name, column in designs.columns(evaluated.aux, {})},
    }
    rows = zip(*columns.values(), strict=True)
    return Table("Evaluations", [dict(zip(columns, row, strict=True)) for row in rows])


def _tables(source: Source) -> list[Table]:
    return [source] if isinstance(source, Table) else as_study(source)._tables()


def _csv(source: Source) -> str:
    return (source if isinstance(source, Table) else Table("Runs", records(source))).to_csv()


def _json(source: Source) -> str:
    if isinstance(source, Table):
        return source.to_json() + "\n"
    data = result_data(source) if isinstance(source, Result) else study_data(as_study(source))
    return strict_json(data) + "\n"


def _html(source: Source) -> str:
    if isinstance(source, Table):
        return '<!DOCTYPE html><meta charset="utf-8">' + source._repr_html_()
    return report_html(as_study(source))


_WRITERS: dict[str, Callable[[Source], str]] = {
    ".csv": _csv,
    ".json": _json,
    ".md": lambda source: "\n".join(table.to_markdown() for table in _tables(source)),
    ".tex": lambda source: "\n".join(table.to_latex() for table in _tables(source)),
    ".html": _html,
}
