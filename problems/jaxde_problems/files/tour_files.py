"""Tours in files."""

import csv
import io
import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from jaxde import Problem, Result, Tour
from jaxde.storage.files import replacing
from jaxde.text import without_formula
from jaxde_problems import limits
from jaxde_problems.combinatorial.tours import Origin
from jaxde_problems.errors import InputError
from jaxde_problems.files.numbers import Exact, check_count, is_number
from jaxde_problems.files.text import read_text
from jaxde_problems.files.tsplib_syntax import city_indices, parse_entries, required


def read_tour(path: str | os.PathLike[str]) -> np.ndarray:
    """The tour in a TSPLIB tour file, as a permutation of 0 to n - 1."""
    text = read_text(Path(path))
    entries = parse_entries(text, ("TOUR",), ("TOUR_SECTION",))
    section = required(text, entries, "TOUR_SECTION")
    ids = [(line, cell) for line, row in section.rows for cell in row]
    end = next((i for i, (_, cell) in enumerate(ids) if cell == "-1"), len(ids))
    for line, cell in ids[end:]:
        if cell != "-1":
            raise text.error(line, "a second tour starts here, but only one can be read")
    if not end or (end == len(ids) and not entries.keys() & {"DIMENSION", "EOF"}):
        raise text.error(section.last_line, "the tour is cut short")
    check_count(text, section.last_line, end, "cities", limits.MAX_CITIES)
    if "DIMENSION" in entries and end != int(size := entries["DIMENSION"].value):
        raise text.error(section.last_line, f"the tour has {end} cities, but DIMENSION is {size}")
    return np.array(city_indices(text, ids[:end], end), np.int32)


def write_tour(path: str | os.PathLike[str], problem: Problem, tour: Any) -> None:
    """Write a tour of `problem`, or the best of a Result, replacing the file at `path` in one step.

    It has TSPLIB's form if the path ends in `.tour` or the problem came from such a file. A table
    of places is written back with its rows in the order of the tour. Anything else gives a
    list of the cities. Either is a workbook if the path ends in `.xlsx`, and else text.
    """
    if not isinstance(problem.space, Tour):
        raise InputError(f"{problem.name or 'the problem'} is not about a single tour")
    tour = tour.best().x if isinstance(tour, Result) else tour
    order, (size,) = np.asarray(tour), problem.space.shape
    if order.shape != (size,) or not np.array_equal(np.sort(order), np.arange(size)):
        raise InputError(f"a tour must list each city from 0 to {size - 1} once")
    cities = order.astype(int).tolist()

    path, origin = Path(path), getattr(problem, "_origin", None) or Origin()
    names = getattr(problem, "names", None) or problem.space.names
    if origin.tsplib or path.suffix.lower() == ".tour":
        data = _as_tsplib(problem.name or path.stem, cities).encode(errors="replace")
    elif path.suffix.lower() == ".xlsx":
        data = _as_workbook(_as_cells(origin, names, cities))
    elif origin.rows:
        content = origin.heading + "".join(origin.rows[city] + "\n" for city in cities)
        data = content.replace("\n", origin.newline).encode(origin.encoding)
    else:
        data = _as_csv(_as_cells(origin, names, cities)).encode()
    try:
        with replacing(path) as file:
            file.write(data)
    except OSError as error:
        message = f"cannot write {path}: {error.strerror}" if error.strerror else str(error)
        raise InputError(message) from None


def _as_tsplib(name: str, cities: list[int]) -> str:
    head = [f"NAME : {' '.join(name.split())}.tour", "TYPE : TOUR", f"DIMENSION : {len(cities)}"]
    return "\n".join([*head, "TOUR_SECTION", *(str(city + 1) for city in cities), "-1", "EOF\n"])


def _as_cells(
    origin: Origin, names: tuple[str, ...] | None, cities: list[int]
) -> list[Sequence[str]]:
    if origin.cells:
        return [origin.header] * bool(origin.header) + [origin.cells[city] for city in cities]
    if names:
        return [["city", "name"], *([Exact(city + 1), str(names[city])] for city in cities)]
    return [["city"], *([Exact(city + 1)] for city in cities)]


def _as_csv(rows: list[Sequence[str]]) -> str:
    content = io.StringIO()
    csv.writer(content).writerows(
        [cell if is_number(cell) else without_formula(cell) for cell in row] for row in rows
    )
    return content.getvalue()


def _as_workbook(rows: list[Sequence[str]]) -> bytes:
    import openpyxl  # Slow to import, and seldom needed.
    from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE

    book, content = openpyxl.Workbook(), io.BytesIO()
    for line, row in enumerate(rows, 1):
        for column, cell in enumerate(row, 1):
            if isinstance(cell, Exact):
                book.active.cell(line, column, float(cell))
            elif cell:
                # Said outright, lest text that begins with = become a formula.
                book.active.cell(line, column, ILLEGAL_CHARACTERS_RE.sub("", cell)).data_type = "s"
    book.save(content)
    return content.getvalue()
