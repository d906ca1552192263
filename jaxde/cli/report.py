"""`jaxde report`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from jaxde.cli.files import check_file
from jaxde.text import printable


def report(
    files: Annotated[list[Path], typer.Argument(help="What --save wrote; several are combined.")],
    output: Annotated[
        Path | None,
        typer.Option(
            "--output",
            "-o",
            help="By default the first file, with .html. Or a .csv, .json, .md or .tex file.",
        ),
    ] = None,
    title: Annotated[str | None, typer.Option(help="The heading of the page.")] = None,
) -> None:
    """Turn saved results into one self-contained HTML page."""
    from jaxde import study
    from jaxde.study.exporting import writer

    sources = [study.load(file) for file in files]
    output = output or files[0].with_suffix(".html")
    writer(output)
    check_file("output", output, map(str, files))
    source = sources[0] if len(sources) == 1 else _combined(files, sources)
    if output.suffix.lower() == ".html":
        study.report(output, source, title=title)
    elif title is not None:
        raise ValueError("--title applies only to an HTML page")
    else:
        study.export(output, source)
    print(printable(output))


def _combined(files: list[Path], sources: list[Any]) -> Any:
    """One study. Where an algorithm meets a problem again, its file's name tells them apart."""
    import numpy as np

    from jaxde.study.study import Study, as_study

    studies = [as_study(source) for source in sources]
    results: dict[str, dict[str, Any]] = {}
    targets: dict[str, float] = {}
    references: dict[str, Any] = {}
    for file, study in zip(files, studies, strict=True):
        if study.success_gap != studies[0].success_gap or any(
            targets.setdefault(problem, value) != value for problem, value in study.targets.items()
        ):
            raise ValueError(f"{file} defines success differently from the files before it")
        for problem, point in study._given_references.items():
            if np.any(np.not_equal(references.setdefault(problem, point), point)):
                raise ValueError(f"{file} has another reference point for {problem}")
        for problem, row in study.results.items():
            known = results.setdefault(problem, {})
            known |= {f"{name} ({file})" if name in known else name: row[name] for name in row}
    stopped = next((study.stopped for study in studies if study.stopped), None)
    gap = studies[0].success_gap
    return Study(results, targets=targets, success_gap=gap, stopped=stopped, references=references)
