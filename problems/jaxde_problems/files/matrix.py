"""The readings of a table of distances, square or triangular."""

import itertools
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from jaxde import Problem
from jaxde_problems import limits
from jaxde_problems.combinatorial.distances import room_for
from jaxde_problems.combinatorial.tours import tsp
from jaxde_problems.errors import InputError, counted, flag, option_name, quoted
from jaxde_problems.files.headings import heading
from jaxde_problems.files.matrix_names import (
    header_evidence,
    is_blank,
    is_blank_or_zero,
    is_name,
    is_no_road,
    split_names,
)
from jaxde_problems.files.numbers import Cells, check_count, is_number, is_whole_number, wrong_count
from jaxde_problems.files.reading import TABLE_OPTIONS, Evidence, Reading, noted, refusal
from jaxde_problems.files.source import MATRIX_KINDS, Source
from jaxde_problems.files.summaries import Label, label
from jaxde_problems.files.table import Row, Table

_NO_ROAD = "where there is no road, write inf"


@dataclass(frozen=True)
class _Layout:
    """Which cells of the rows are distances. If they are `shifted`, the diagonal is left out."""

    rows: list[Row]
    names: list[str] | None
    lower: bool
    upper: bool
    shifted: bool = False

    @property
    def size(self) -> int:
        return len(self.rows) + self.shifted

    @property
    def square(self) -> bool:
        return self.lower and self.upper

    def described(self) -> str:
        shape = "a square matrix" if self.square else "an upper triangle"
        shape = shape if self.upper else "a lower triangle"
        shape += " with names" * bool(self.names) + " without its diagonal" * self.shifted
        return f"{counted(self.size, 'place')} from {shape}"

    def cells(self, index: int) -> list[str]:
        row, count = self.rows[index], len(self.rows)
        before = range(index + self.shifted if self.lower else 0)
        after = range(index + 1 - self.shifted, count if self.upper else 0)
        return [row.cell(column) for column in itertools.chain(before, after)]


def readings(source: Source) -> Iterator[Reading | InputError]:
    if source.kind not in (None, *MATRIX_KINDS) or "columns" in source.options:
        return
    rows, count = _body(source.table)
    if not source.kind and not _resembles_matrix(rows):
        return
    headers = header_evidence(rows)
    if source.header is not None:
        headers = {source.header and len(rows) > 1: Evidence.USUAL}
    on_both_edges = _names_on_both_edges(rows) and source.header is not False
    for header, evidence in headers.items():
        try:
            layouts = _layouts(source, rows, header, count)
        except InputError as error:
            # Places called X and Y must not become coordinates because of a mistake elsewhere.
            if on_both_edges:
                yield refusal(error, Evidence.STRONG, "matrix")
            elif source.kind or not (header and _is_list(rows)):
                yield error
            continue
        if on_both_edges:
            evidence = Evidence.STRONG
        elif header and _may_be_columns(rows[0], layouts[0]):
            evidence = min(evidence, Evidence.WEAK)
        for layout in layouts:
            kind = "matrix" if len(layouts) == 1 else "square" if layout.square else "triangle"
            description = layout.described()
            if len(headers) > 1 and len({*headers.values()}) == 1:
                description += " (the first row may hold names or distances)" * header
            make = partial(_read, source, layout, count or rows[0])
            choice: dict[str, str | bool] = {"kind": kind, "header": header}
            yield Reading(description, evidence, make, choice, rows[0].line, TABLE_OPTIONS)


def _body(table: Table) -> tuple[list[Row], Row | None]:
    """The rows from the header on, and a row above them that holds only the number of places."""
    rows = table.rows
    start = table.first_with_number()
    if indent := min(map(_indent, rows[start:])):
        above = [row for row in rows[:start] if _indent(row) >= indent]
        header_reaches_out = start and not above and len(rows[start - 1].cells) > indent + 1
        # An upper triangle with a blank diagonal has an empty first column of its own.
        if (not header_reaches_out and rows[-1].has_number()) or _indent(rows[start]) > 1:
            rows = [row._replace(cells=row.cells[indent:]) for row in above + rows[start:]]
            start = len(above)

    first, rest = rows[start].cells, rows[start + 1 :]
    apex = all(len(row.cells) == i and not is_name(row.cells[0]) for i, row in enumerate(rest, 2))
    if len(first) == 1 and is_whole_number(first[0]) and int(first[0]) and not apex:
        return rest, rows[start]
    if start and _names_first_place(rows[start - 1], rows[start:]):
        return rows[start - 1 :], None
    width = max(len(row.cells) for row in rows[start:])
    # The first row of a lower triangle may hold only its name, or only a dash.
    for above_numbers in range(start - 1, max(start - 3, -1), -1):
        cells = rows[above_numbers].cells
        if len(cells) >= max(2, width - 1) and not all(map(is_blank, cells)):
            wide = len(rows[above_numbers - 1].cells) >= len(cells) and above_numbers
            named_dashes = wide and all(map(is_blank, cells[1:]))
            return rows[above_numbers - bool(named_dashes) :], None
    return rows[start - bool(start and all(map(is_blank, rows[start - 1].cells))) :], None


def _names_first_place(above: Row, rows: list[Row]) -> bool:
    """Whether it is no title, but the first row of a named lower triangle without a diagonal."""
    steps = all(len(row.cells) == i and is_name(row.cells[0]) for i, row in enumerate(rows, 2))
    edge = {"0" if is_blank_or_zero(row.cells[-1]) else row.cells[-1] for row in rows}
    return len(above.cells) == 1 and steps and len(edge) > 1 and "0" not in edge


def _indent(row: Row) -> int:
    return next(column for column, cell in enumerate(row.cells) if cell)


def _resembles_matrix(rows: list[Row]) -> bool:
    """Whether the table is about square, or too wide to be a list of places or items."""
    numbers = max(sum(map(is_number, row.cells)) for row in (rows[0], *rows[1:3], rows[-1]))
    width = max(len(row.cells) for row in rows)
    return numbers > 5 or (width > 2 and abs(len(rows) - width) <= 1)


def _names_on_both_edges(rows: list[Row]) -> bool:
    top = {cell.casefold() for cell in rows[0].cells if cell and not is_number(cell)}
    shared = top & {row.cells[0].casefold() for row in rows[1:]}
    return len(shared) >= 2 and 2 * len(shared) >= len(rows)


def _is_list(rows: list[Row]) -> bool:
    """Whether the rows have names, none of which heads a column."""
    side = {row.cells[0].casefold() for row in rows[1:]}
    return all(map(is_name, side)) and side.isdisjoint(map(str.casefold, rows[0].cells))


def _may_be_columns(header: Row, layout: _Layout) -> bool:
    """Whether a few points under x, y and z happen to have zeros along the diagonal."""
    meanings = [heading(cell).meaning for cell in header.cells if cell]
    cells = itertools.chain.from_iterable(map(layout.cells, range(len(layout.rows))))
    return sum(map(bool, meanings)) > 1 and (all(meanings) or any(map(is_blank_or_zero, cells)))


def _layouts(source: Source, rows: list[Row], header: bool, count: Row | None) -> list[_Layout]:
    """The one that fits, or two if zeros may either pad a triangle or be distances."""
    text, kind = source.text, source.kind
    names, rows = split_names(text, rows, header)
    hint = "" if kind else f"; if it is no matrix, pass {flag('kind', 'KIND')}"
    if len(rows) > 2 and all(len(row.cells) == len(rows) - i for i, row in enumerate(rows)):
        rows = [row._replace(cells=[""] * i + row.cells) for i, row in enumerate(rows)]
    width = max(len(row.cells) for row in rows)
    shape = f"the matrix has {len(rows)} rows and {max(width, len(names or ()))} columns{hint}"
    if not len(rows) - 1 <= width <= len(rows):
        raise text.error(rows[-1].line, shape)

    def halves(is_padding: Callable[[str], bool]) -> _Layout:
        lower = not all(all(map(is_padding, row.cells[:i])) for i, row in enumerate(rows))
        upper = not all(all(map(is_padding, row.cells[i + 1 :])) for i, row in enumerate(rows))
        return _Layout(rows, names, lower, upper or not lower)

    layouts, padded = [halves(is_blank)], halves(is_blank_or_zero)
    if layouts[0].square and not padded.square and kind != "square":
        complete = not any(map(is_blank, itertools.chain(*map(layouts[0].cells, range(len(rows))))))
        if kind == "triangle" or not complete:
            layouts = [padded]
        elif len(rows) > 2 and not all(map(is_blank_or_zero, padded.cells(1) + padded.cells(0))):
            layouts.insert(0, padded)
    if kind in ("triangle", "square") and layouts[0].square != (kind == "square"):
        raise text.error(rows[0].line, f"this is no {kind}; pass {flag('kind', 'matrix')}")

    size = len(names) if names else int(count.cells[0]) if count else None
    layouts = [replace(layout, shifted=_lacks_diagonal(layout, size)) for layout in layouts]
    if names and len(names) != layouts[0].size:
        raise text.error(rows[-1].line, shape)
    if count and (announced := int(count.cells[0])) != layouts[0].size:
        message = wrong_count(count.line, announced, layouts[0].size, "places")
        raise text.error(rows[-1].line, message)
    for index, row in enumerate(rows):
        if not (kind or layouts[0].shifted or is_blank_or_zero(own := row.cell(index))):
            raise text.error(
                row.line,
                f"the diagonal holds {quoted(own)}, not 0; pass {flag('kind', 'matrix')} to ignore "
                "it, or another kind if this is no matrix",
            )
    for index, row in enumerate(rows):
        if "" in layouts[0].cells(index):
            raise text.error(row.line, f"a distance is missing ({_NO_ROAD}){hint}")
    return layouts


def _lacks_diagonal(layout: _Layout, size: int | None) -> bool:
    """A diagonal holds zeros, or else one large number throughout."""
    edge = [row.cell(index) for index, row in enumerate(layout.rows)]
    if layout.square or not all(map(is_number, edge)):
        return False
    if size is not None:
        return size == len(edge) + 1 and not all(map(is_blank_or_zero, edge))
    return len({*edge}) > 1 and 2 * sum(map(is_blank_or_zero, edge)) < len(edge)


def _read(source: Source, layout: _Layout, first: Row) -> Problem:
    text, rows, names = source.text, layout.rows, layout.names
    check_count(text, rows[-1].line, layout.size, "places", limits.MAX_CITIES)
    if "capacity" in source.options:
        raise text.error(None, f"{option_name('capacity')} needs items, not distances")
    with room_for(layout.size):
        cells = [(row.line, layout.cells(index)) for index, row in enumerate(rows)]
        distances, notes = _distances(source.table, cells)
        below = np.tri(layout.size, k=-1, dtype=bool)
        matrix = np.zeros(below.shape)
        matrix[(below & layout.lower) | (below.T & layout.upper)] = distances
        matrix = matrix if layout.square else matrix + matrix.T
        wanted = names and source.options.get("totals") is not False
        if names and wanted and (_ends_in_totals(matrix, names) or _has_sums_below(layout, names)):
            matrix, layout = matrix[:-1, :-1], replace(layout, rows=rows[:-1], names=names[:-1])
            notes.insert(0, "passed over 1 row and 1 column of totals")
        problem = tsp(matrix, names=layout.names, name=text.name)
    if not layout.shifted and not all(is_blank_or_zero(r.cell(i)) for i, r in enumerate(rows)):
        notes.append("ignored the diagonal")
    return noted(problem, layout.described(), *source.table.passed_over(first), *notes)


def _distances(table: Table, cells: Cells) -> tuple[np.ndarray, list[str]]:
    blanks = {cell for cell in {cell for _, row in cells for cell in row} if is_blank(cell)}
    if not blanks:
        return table.numbers(cells, signed=False)
    for line, row in cells:
        if cell := next((own for own in row if own in blanks and not is_no_road(own)), None):
            raise table.text.error(line, f"{quoted(cell)} is not a number; {_NO_ROAD}")
    roads = [(line, ["0" if cell in blanks else cell for cell in row]) for line, row in cells]
    distances, notes = table.numbers(roads, signed=False)
    missing = np.array([cell in blanks for _, row in cells for cell in row])
    note = f"{counted(int(missing.sum()), 'cell')} of inf, where there is no road"
    return np.where(missing, np.inf, distances), [*notes, note]


def _has_sums_below(layout: _Layout, names: list[str]) -> bool:
    """Whether the last row of a triangle says total, and alone lacks a cell on the diagonal."""
    *others, last = (row.cell(index) for index, row in enumerate(layout.rows))
    return len(others) > 2 and all(others) and not last and label(names[-1]) == Label.TOTAL


def _ends_in_totals(matrix: np.ndarray, names: list[str]) -> bool:
    count, sums = len(matrix) - 1, matrix[:-1, :-1].sum(axis=0)
    labelled = label(names[-1]) in (Label.TOTAL, Label.MENTION)
    if count < (3 if labelled else 4):
        return False
    divisors = (1, count, count - 1) if labelled else (1,)
    agrees = any(np.allclose(matrix[-1, :-1], sums / d, rtol=0.01) for d in divisors)
    return bool(sums.all() and np.isfinite(sums).all()) and agrees
