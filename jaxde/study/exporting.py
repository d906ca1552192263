"""Results and studies in files for other programs."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

from jaxde.search.result import Result
from jaxde.storage.files import FilePath, replacing
from jaxde.study import designs
from jaxde.study.page import report_html
from jaxde.study.sample import Sample
from jaxde.study.study import Study, as_study
from jaxde.study.table import Table
from jaxde.study.text import strict_json

Source = Result | Study | Table


def export(path: FilePath, source: Source) -> None:
    """Write a Result, a Study or one Table in the form that the path's suffix names.

    `.csv` has a row for each run; `.json` the tables, values and best designs; `.md` and `.tex`
    the tables; and `.html` is the report.
    """
    content = writer(path)(source)
    # Excel takes a CSV file for UTF-8 only if it begins with a byte-order mark.
    marked = Path(path).suffix.lower() == ".csv" and not content.isascii()
    with replacing(path) as file:
        file.write(content.encode("utf-8-sig" if marked else "utf-8"))


def records(source: Result | Study) -> list[dict[str, Any]]:
    """A dict for each run, for `pandas.DataFrame`. With one problem, they hold the designs too."""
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
            "x": designs.described(sample.design(run), sample.labels),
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
        "status": sample.status_list(),
        "settings": {key: value for key, value in sample.settings.items() if key != "places"},
    }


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
