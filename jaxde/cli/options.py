"""The options that `run` and `compare` share."""

import functools
import inspect
from collections.abc import Callable
from dataclasses import dataclass, is_dataclass
from pathlib import Path
from typing import Annotated, Any

import typer


def _panel(title: str) -> Callable[..., Any]:
    def option(text: str, *flags: str, **settings: Any) -> Any:
        return typer.Option(*flags, help=text, rich_help_panel=title, **settings)

    return option


job, tuning, problem, output, hosts = map(
    _panel, ("Job", "Algorithm", "Problem", "Output", "Several hosts")
)
Runs = Annotated[int, job("Independent runs.", min=1, metavar="N")]


@dataclass
class Job:
    """Options of `solve`."""

    seed: Annotated[int, job("The same seed gives the same runs.", metavar="S")] = 0
    max_evaluations: Annotated[
        int | None, job("For each run; by default it grows with the problem.", min=1, metavar="N")
    ] = None
    time_limit: Annotated[
        float | None, job("Stop the whole job after this long.", min=0, metavar="SECONDS")
    ] = None
    checkpoint: Annotated[
        Path | None, job("Save here on the way, and resume from here. A folder for compare.")
    ] = None
    precision: Annotated[
        str, job("single is far faster on most GPUs.", metavar="single|double")
    ] = "double"
    restarts: Annotated[bool | None, tuning("Begin again when a run stalls.")] = None
    local_search: Annotated[bool | None, tuning("2-opt and Or-opt; refill knapsacks.")] = None
    polish: Annotated[bool | None, tuning("Refine the best design by L-BFGS.")] = None
    epsilon: Annotated[bool | None, tuning("Forgive small violations early on.")] = None
    averaging: Annotated[bool | None, tuning("Repeat evaluations, against noise.")] = None

    def keywords(self) -> dict[str, Any]:
        return {"key" if name == "seed" else name: value for name, value in vars(self).items()}


@dataclass
class Tuning:
    """Settings of the algorithm that have flags of their own."""

    population_size: Annotated[int | None, tuning("Members.", metavar="N")] = None
    f: Annotated[float | None, tuning("The scale of differences.", "--f")] = None
    cr: Annotated[float | None, tuning("The crossover rate.", "--cr")] = None
    strategy: Annotated[str | None, tuning("Such as rand/1 or best/2.", metavar="NAME")] = None


@dataclass
class Loading:
    """Options of `jaxde_problems.load`."""

    dimension: Annotated[int | None, problem("Variables of a test function.", metavar="N")] = None
    objectives: Annotated[int | None, problem("Of dtlz*.", metavar="N")] = None
    bound: Annotated[int | None, problem("Of the variables of sede-*.", metavar="N")] = None
    bias: Annotated[bool | None, problem("The constant in cec2005-*.")] = None
    data_dir: Annotated[str | None, problem("Holds TSPLIB's files.", metavar="FOLDER")] = None
    instance: Annotated[str | None, problem("One knapsack in a file of many.")] = None
    capacity: Annotated[float | None, problem("Of a knapsack from a file.")] = None
    distances: Annotated[
        str | None, problem("Between sites, for the items of a table of flows.", metavar="FILE")
    ] = None
    kind: Annotated[str | None, problem("Of a file: xy, latlon, matrix, knapsack, qap.")] = None
    columns: Annotated[
        str | None, problem("Those to read, by heading or number.", metavar="FIRST,SECOND")
    ] = None
    header: Annotated[bool | None, problem("Whether a table's first row is a header.")] = None
    totals: Annotated[bool | None, problem("Pass over rows that may be totals.")] = None
    comments: Annotated[bool | None, problem("Pass over rows that begin with #.")] = None
    sheet: Annotated[str | None, problem("Of a workbook, by name or number.")] = None
    start: Annotated[str | None, problem("A tour's first place: a name or a row.")] = None
    end: Annotated[str | None, problem("Its last place.")] = None
    open: Annotated[bool | None, problem("It has no leg back to its start.", "--open")] = None
    encoding: Annotated[str | None, problem("Of a data file, such as cp1252.")] = None
    delimiter: Annotated[str | None, problem("Between the cells of a table.")] = None
    decimal: Annotated[str | None, problem("The decimal mark of a table.")] = None


@dataclass
class Outputs:
    json: Annotated[bool, output("Print one JSON object and nothing else.", "--json")] = False
    save: Annotated[Path | None, output("Keep everything, for jaxde report.")] = None
    export: Annotated[
        list[Path] | None,
        output(
            "Write .csv, .json, .md, .tex, .html, or a plot as .png, .svg or .pdf. May be repeated."
        ),
    ] = None


@dataclass
class Hosts:
    coordinator: Annotated[str | None, hosts("Of process 0.", metavar="HOST:PORT")] = None
    processes: Annotated[int | None, hosts("How many share the runs.", min=1, metavar="N")] = None
    process_id: Annotated[int | None, hosts("Of this one, from 0.", min=0, metavar="I")] = None


def with_groups(command: Callable[..., None]) -> Callable[..., None]:
    """Show typer the fields of each dataclass parameter, which it cannot take as a group."""
    parameters = inspect.signature(command).parameters
    groups: dict[str, Any] = {
        name: p.annotation for name, p in parameters.items() if is_dataclass(p.annotation)
    }
    fields = {name: inspect.signature(group).parameters for name, group in groups.items()}
    flat = [
        field.replace(kind=field.KEYWORD_ONLY)
        for name, parameter in parameters.items()
        for field in (fields[name].values() if name in groups else [parameter])
    ]

    @functools.wraps(command)
    def flattened(**values: Any) -> None:
        for name, group in groups.items():
            values[name] = group(**{field: values.pop(field) for field in fields[name]})
        command(**values)

    flattened.__signature__ = inspect.Signature(flat)  # type: ignore[attr-defined]
    flattened.__annotations__ = {parameter.name: parameter.annotation for parameter in flat}
    return flattened
