"""One sheet of an .xlsx workbook as rows of cells."""

import io
import re
import warnings
import zipfile
from pathlib import Path
from typing import Any, NamedTuple

from jaxde_problems import limits
from jaxde_problems.errors import InputError, counted, flag, quoted
from jaxde_problems.files.numbers import Exact, is_number
from jaxde_problems.files.table import Row, trimmed
from jaxde_problems.files.text import Text, check_lines

_ZIP, _OLE = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
_REMEDY = "save the table as CSV or .xlsx"
# Sheets pack to about a tenth of their size.
_MOST_PACKING, _ALWAYS_UNPACKED = 100, 2**22


class _Sheet(NamedTuple):
    title: str
    rows: list[Row]
    hidden_rows: int


def is_workbook(data: bytes) -> bool:
    return data.startswith((_ZIP, _OLE))


def read_sheet(path: Path, data: bytes, sheet: str | int | None) -> tuple[Text, list[Row]]:
    """The rows, and for the formats that are no tables the same as lines of text."""
    if data.startswith(_OLE):
        raise InputError(f"{path} is an old .xls workbook, or one with a password; {_REMEDY}")
    try:
        with warnings.catch_warnings(action="ignore"):  # About styles and charts that it drops.
            found, several = _chosen_sheet(path, data, sheet)
    except (InputError, MemoryError):
        raise
    except Exception as error:  # openpyxl passes on whatever a damaged part happens to cause.
        cause = f"{type(error).__name__}: {str(error)[:80]}"
        raise InputError(f"{path} is a damaged workbook ({cause}); {_REMEDY}") from None

    lines = [""] * found.rows[-1].line
    for row in found.rows:
        lines[row.line - 1] = "\t".join(row.cells).replace("\n", " ")
    notes = [f"sheet {quoted(found.title)}"] * several
    notes += [f"with {counted(found.hidden_rows, 'hidden row')}"] * bool(found.hidden_rows)
    return Text(path, lines, notes=tuple(notes), from_workbook=True), found.rows


def _chosen_sheet(path: Path, data: bytes, wanted: str | int | None) -> tuple[_Sheet, bool]:
    """The sheet, and whether there are others."""
    import openpyxl  # Slow to import, and seldom needed.

    uncalculated = _check_archive(path, data)
    book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, keep_links=False)
    sheets = book.worksheets
    if wanted is None:
        candidates = [sheet for sheet in sheets if sheet.sheet_state == "visible"] or sheets
    else:
        name = str(wanted).casefold()
        candidates = [sheet for sheet in sheets if sheet.title.casefold() == name]
        candidates = candidates or [s for i, s in enumerate(sheets, 1) if str(i) == name]
    filled = [read for sheet in candidates if (read := _read(path, sheet, uncalculated)).rows]
    if not filled and candidates:
        raise InputError(f"{path}{'' if wanted is None else f', sheet {wanted},'} is empty")
    # A sheet of instructions is no rival to one of numbers.
    filled = list(filter(_has_numbers, filled)) or filled
    if len(filled) != 1:
        titles = [quoted(sheet.title) for sheet in filled or sheets]
        cause = f"{len(filled)} sheets of data" if filled else f"no sheet {quoted(str(wanted))}"
        raise InputError(
            f"{path} has {cause}; choose with {flag('sheet', 'NAME')} or a number from 1: "
            + ", ".join(titles[:8] + ["..."] * (len(titles) > 8))
        )
    return filled[0], len(sheets) > 1


def _has_numbers(sheet: _Sheet) -> bool:
    """Also as text, in cells of their own or in pasted lines."""
    cells = (cell for row in sheet.rows for cell in row.cells)
    return any(is_number(cell) or re.search(r"\d[,; \t]+-?\d", cell) for cell in cells)


def _check_archive(path: Path, data: bytes) -> bool:
    """Refuse what is too large or no workbook. True if its writer left the formulas to Excel."""
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        # zipfile unpacks no more than a member declares.
        size, names = sum(member.file_size for member in archive.infolist()), archive.namelist()
        if size > limits.MAX_BYTES:
            raise InputError(f"{path} unpacks to more than the limit of {limits.MAX_BYTES:,} bytes")
        if size > max(_ALWAYS_UNPACKED, _MOST_PACKING * len(data)):
            message = f"unpacks to more than the limit of {_MOST_PACKING} times its size"
            raise InputError(f"{path} {message}; save the table as CSV")
        for name, what in (("content.xml", "an OpenDocument file"), ("xl/workbook.bin", ".xlsb")):
            if name in names:
                raise InputError(f"{path} is {what}, which cannot be read; {_REMEDY}")
        if "[Content_Types].xml" not in names:
            raise InputError(f"{path} is a zip archive but no workbook; unpack it, or {_REMEDY}")
        settings = archive.read("xl/workbook.xml") if "xl/workbook.xml" in names else b""
    return bool(re.search(rb'fullCalcOnLoad="(1|true)"', settings))


def _read(path: Path, sheet: Any, uncalculated: bool) -> _Sheet:
    # openpyxl's public ways either make an object for each cell of a declared range, however
    # huge, or tell nothing of hidden rows, merged cells and formulas without values.
    from openpyxl.worksheet._reader import FORMULA_TAG, WorkSheetParser

    formulas: list[tuple[dict[str, Any], str]] = []

    class Parser(WorkSheetParser):
        def parse_cell(self, element: Any) -> dict[str, Any]:
            cell = super().parse_cell(element)
            if (formula := element.find(FORMULA_TAG)) is not None and element.get("t", "n") == "n":
                formulas.append((cell, "=" + (formula.text or "...")))
            return cell

    book, found, room = sheet.parent, [], limits.MAX_BYTES // 8
    with sheet._get_source() as source:
        parser = Parser(
            source,
            sheet._shared_strings,
            True,
            book.epoch,
            book._date_formats,
            book._timedelta_formats,
        )
        for line, cells in parser.parse():
            fresh = {id(cell) for cell, _ in formulas[-len(cells) :]} if cells else set()
            if cells := [c for c in cells if c["value"] is not None or id(c) in fresh]:
                check_lines(path, line)
                room -= max(cell["column"] for cell in cells)
                if room < 0 or line < 1:
                    raise InputError(f"{path}, row {line}: the sheet is beyond the limit on cells")
                found.append((line, cells))

    # Some writers save 0 in place of every value that they have not calculated.
    placeholders = uncalculated and not any(cell["value"] for cell, _ in formulas)
    for cell, formula in formulas:
        if cell["value"] is None or placeholders:
            cell["value"] = formula
    rows = {line: row for line, cells in found if (row := _cells(cells))}
    for merged in parser.merged_cells.mergeCell if parser.merged_cells else ():
        _mark_merged(rows, merged)
    hidden = sum(parser.row_dimensions.get(str(n), {}).get("hidden") in ("1", "true") for n in rows)
    return _Sheet(sheet.title, [Row(line, line, rows[line]) for line in sorted(rows)], hidden)


def _cells(cells: list[dict[str, Any]]) -> list[str]:
    row = [""] * max(cell["column"] for cell in cells)
    for cell in cells:
        if type(value := cell["value"]) in (int, float):
            row[cell["column"] - 1] = Exact(repr(value).removesuffix(".0"))
        else:
            row[cell["column"] - 1] = "".join(trimmed([str(value)]))
    while row and not row[-1]:
        row.pop()
    return row


def _mark_merged(rows: dict[int, list[str]], merged: Any) -> None:
    """A number that spans rows may be meant for each or for all, so it is read for none."""
    row, column = rows.get(merged.min_row, []), merged.min_col - 1
    spans = merged.max_row > merged.min_row and merged.min_row + 1 in rows
    if spans and column < len(row) and isinstance(row[column], Exact):
        row[column] += f" in the merged cells {merged.coord}"
