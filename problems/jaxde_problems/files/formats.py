"""Every format of data file, tried in turn."""

from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any

from jaxde import Problem
from jaxde.text import printable
from jaxde_problems.errors import InputError, flag, refuse_other_options
from jaxde_problems.files import (
    column_readings,
    knapsack_formats,
    matrix,
    other_formats,
    qaplib,
    tsplib,
)
from jaxde_problems.files.reading import Reading, decide, noted
from jaxde_problems.files.reshaping import reshaped
from jaxde_problems.files.source import Source, open_source

# Each yields the readings that fit, and yields or raises why a file that resembles it does not.
# If none fits, the earliest reason is the one shown.
_CANDIDATES: tuple[Callable[[Source], Iterable[Reading | InputError]], ...] = (
    tsplib.readings,
    qaplib.readings,
    knapsack_formats.pisinger,
    other_formats.reasons,
    knapsack_formats.plain,
    knapsack_formats.jooken,
    matrix.readings,
    column_readings.readings,
)


def read_problem(path: Path, /, **options: Any) -> Problem:
    try:
        source = open_source(path, options)
        try:
            return _read(source)
        except InputError as error:
            return _read_reshaped(source, error)
    except MemoryError:
        raise InputError(f"{path} does not fit in memory; allow more, or use fewer rows") from None


def _read(source: Source) -> Problem:
    reading, offers = decide(source.text, _outcomes(source))
    known = (*reading.options, *source.own_options)
    refuse_other_options(source.options, known, f"{source.text.path} ({reading.description})")
    return noted(_made(source, reading), *source.text.notes, *offers)


def _read_reshaped(source: Source, error: InputError) -> Problem:
    """Only a table that has been read as one is tried again."""
    if "table" not in vars(source) or (table := reshaped(source.table)) is None:
        raise error
    try:
        return _read(source.with_table(table))
    except InputError as other:
        split = len(table.rows[-1].cells) > len(source.table.rows[-1].cells)
        raise (other if split else error) from None


def _outcomes(source: Source) -> Iterator[Reading | InputError]:
    for candidate in _CANDIDATES:
        try:
            yield from candidate(source)
        except InputError as error:
            yield error
    yield source.text.error(
        next((line for line, _ in source.text.filled_lines()), None),
        "found no header with x and y, latitude and longitude, or profit and weight; "
        f"add one, or pass {flag('kind', 'KIND')} with one of xy, latlon, knapsack, matrix",
    )


def _made(source: Source, reading: Reading) -> Problem:
    """The problem, or an error that names the file."""
    try:
        return reading.make()
    except InputError as error:
        if str(error).startswith(printable(str(source.text.path))):
            raise
        raise source.text.error(None, str(error)) from None
