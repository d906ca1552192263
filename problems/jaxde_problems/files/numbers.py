"""Numbers as people write them."""

import re
from collections.abc import Iterable, Sequence

import numpy as np

from jaxde_problems import limits
from jaxde_problems.errors import InputError, flag, option_name, quoted
from jaxde_problems.files.text import Text

Cells = Sequence[tuple[int, Sequence[str]]]
"""Some cells of each of some lines, with the line's number."""

_SPACERS = " '\u00a0\u202f\u2019"


def _pattern(decimal: str, grouping: str) -> re.Pattern[str]:
    whole = rf"(?:[0-9]++|[1-9][0-9]{{0,2}}(?:[{grouping}][0-9]{{3}})++)"
    digits = rf"(?:{whole}(?:[{decimal}][0-9]*+)?|[{decimal}][0-9]++)"
    return re.compile(rf"[-+\u2212]?{digits}(?:[eE][-+]?[0-9]++)?")


_GROUPING = {".": "," + _SPACERS, ",": "." + _SPACERS}
_GROUPED = {mark: _pattern(mark, grouping) for mark, grouping in _GROUPING.items()}
_UNGROUPED = {mark: _pattern(mark, _SPACERS) for mark in _GROUPING}
_TO_PYTHON = {
    mark: str.maketrans({**dict.fromkeys(grouping), mark: ".", "\u2212": "-"})
    for mark, grouping in _GROUPING.items()
}


class Exact(str):
    """A workbook's number as Python prints it, so that its point is a decimal point."""


def is_number(cell: str) -> bool:
    return bool(_GROUPED["."].fullmatch(cell) or _GROUPED[","].fullmatch(cell))


def is_whole_number(cell: str) -> bool:
    return cell.isascii() and cell.isdecimal() and len(cell) < 20


def is_counting(cells: Sequence[str]) -> bool:
    return any(all(cell == str(i) for i, cell in enumerate(cells, first)) for first in (0, 1))


def count(text: Text, line: int, cell: str, what: str, limit: int) -> int:
    """A number of cities or items that a file announces."""
    if not re.fullmatch(r"\+?0*[1-9][0-9]{0,30}", cell[:100]):
        raise text.error(line, f"the number of {what} is {quoted(cell)}, not 1 or more")
    check_count(text, line, int(cell[:100]), what, limit)
    return int(cell[:100])


def check_count(text: Text, line: int, size: int, what: str, limit: int) -> None:
    if size > limit:
        raise text.error(line, f"{size:,} {what} are more than the limit of {limit:,}")


def wrong_count(line: int, announced: int, found: int, what: str) -> str:
    return f"line {line} announces {announced} {what}, but there are {found}"


def int_if_whole(number: float) -> float:
    return int(number) if number.is_integer() else float(number)


def parse_numbers(
    text: Text, cells: Cells, decimal: str = ".", *, grouped: bool = False, signed: bool = True
) -> np.ndarray:
    """All the cells as one flat array. `grouped` allows a point or comma between thousands."""
    pattern = (_GROUPED if grouped else _UNGROUPED)[decimal]
    # Large files repeat their numbers, so each spelling is checked once.
    known: dict[str, float] = {}
    for line, row in cells:
        for cell in row:
            if cell in known:
                continue
            if not pattern.fullmatch(cell):
                raise text.error(line, _why_no_number(cell, decimal))
            known[cell] = value = float(cell.translate(_TO_PYTHON[decimal]))
            if abs(value) > limits.MAX_MAGNITUDE:
                raise text.error(line, f"{quoted(cell)} is beyond {limits.MAX_MAGNITUDE:g}")
            if value < 0 and not signed:
                raise text.error(line, f"{quoted(cell)} is negative")
    return np.fromiter((known[cell] for _, row in cells for cell in row), float)


def _why_no_number(cell: str, decimal: str) -> str:
    found = quoted(cell) if cell else "an empty cell"
    if cell.startswith("="):
        return f"the formula {found} has no saved value; recalculate and save it in a spreadsheet"
    if re.match(r"\d{4}-\d\d-\d\d|\d+:\d\d:\d\d", cell):
        return f"{found} is not a number but a date or time; enter it again as a number"
    return f"{found} is not a number" + f" with the decimal mark {decimal!r}" * is_number(cell)


def decimal_mark(
    text: Text, cells: Cells, usual: str | None, *, grouped: bool
) -> tuple[str, list[str]]:
    """The mark that the cells call for. `usual` settles one like 1.234, with a note."""
    patterns = _GROUPED if grouped else _UNGROUPED
    doubtful = None
    notes: list[str] = []
    for line, cell in _with_marks(cells):
        marks = [mark for mark, pattern in patterns.items() if pattern.fullmatch(cell)]
        if len(marks) == 1:
            return marks[0], []
        if marks and doubtful is None and (usual is None or usual not in cell):
            doubtful = line, cell
        elif marks and not notes:
            notes = [f"took {quoted(cell)} to have decimals (for thousands, pass --decimal ,)"]
    if doubtful:
        line, cell = doubtful
        raise text.error(
            line,
            f"{quoted(cell)} may have decimals or thousands; pass {flag('decimal', ',')} "
            "if the decimal mark is a comma, or the same with a point",
        )
    return ".", notes


def check_decimal(decimal: object) -> None:
    if decimal not in (None, ".", ","):
        raise InputError(f"{option_name('decimal')} must be '.' or ',', not {decimal!r}")


def _with_marks(cells: Cells) -> Iterable[tuple[int, str]]:
    for line, row in cells:
        for cell in row:
            if ("." in cell or "," in cell) and not isinstance(cell, Exact):
                yield line, cell
