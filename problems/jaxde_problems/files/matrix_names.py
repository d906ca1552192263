"""The names along the top and the side of a distance matrix, which may be numbers."""

import re
from collections.abc import Sequence

import numpy as np

from jaxde_problems.errors import quoted
from jaxde_problems.files.numbers import is_counting, is_number, is_whole_number
from jaxde_problems.files.reading import Evidence
from jaxde_problems.files.table import Row, trimmed
from jaxde_problems.files.text import Text

_NO_DISTANCE = {"", "-", "--", "\u2013", "\u2014", ".", "x", "nan", "na", "n/a", "#n/a", "<na>"}
_NO_ROAD = {"inf", "+inf", "infinity", "\u221e"}
_NO_DISTANCE |= _NO_ROAD
_AUTOMATIC = re.compile(r"(?i)(?:v|x|var|col|column|unnamed:|\[,?)? ?(\d+),?\]?")


def is_blank(cell: str) -> bool:
    return cell.lower() in _NO_DISTANCE


def is_no_road(cell: str) -> bool:
    return cell.lower() in _NO_ROAD


def is_blank_or_zero(cell: str) -> bool:
    return is_blank(cell) or not cell.strip("0.,eE+-")


def is_name(cell: str) -> bool:
    return not is_blank(cell) and not is_number(cell)


def header_evidence(rows: list[Row]) -> dict[bool, Evidence]:
    """For the first row being a header, and for its being distances. The likelier comes first."""
    (corner, *rest), side = rows[0].cells, [row.cells[0] for row in rows[1:]]
    if not side or not rest or (is_number(corner) and any(map(is_no_road, rest))):
        return {False: Evidence.USUAL}
    if any(map(is_name, rest)) and not any(map(is_number, rest)):
        return {True: Evidence.USUAL}
    if len(rows) == len(rest) + 2 and is_counting(rows[0].cells):
        return {True: Evidence.USUAL, False: Evidence.WEAK}
    if rest != side:
        wider = len(rows[-1].cells) > len(rows[0].cells)
        distinct = len(rows) == len(rest) + 2 == len({corner, *rest}) + 1
        on_top = distinct and (wider or is_number(corner)) and len(rows[1].cells) > len(rest)
        numbered = not is_number(corner) and len(rest) == len(side) and is_counting(rest)
        if on_top or (numbered and (is_counting(side) or any(map(is_name, side)))):
            return {True: Evidence.WEAK, False: Evidence.USUAL}
        return {False: Evidence.USUAL}

    # Names on both edges look like the first row and column of a symmetric matrix.
    if is_name(corner) or any(map(is_name, rest)):
        return {True: Evidence.USUAL}
    ids = [int(cell) for cell in rest if is_whole_number(cell)]
    if len({*ids}) < len(rest):
        return {False: Evidence.USUAL}
    diagonal = rows[1].cell(1)
    if corner == diagonal or (is_number(corner) and is_blank_or_zero(corner)):
        if not corner and is_counting(rest):
            return {True: Evidence.USUAL, False: Evidence.USUAL}
        return {False: Evidence.USUAL} | ({True: Evidence.POSSIBLE} if ids == sorted(ids) else {})
    if max(ids) - min(ids) == len(ids) - 1:
        return {True: Evidence.USUAL, False: Evidence.POSSIBLE}
    ratio, triangles = _as_distances(ids, rows[1:])
    if is_number(corner) or (ratio < 4 and triangles):
        return {False: Evidence.USUAL, True: Evidence.POSSIBLE}
    unsure = ids != sorted(ids) and ratio < (20 if triangles else 4)
    return {True: Evidence.USUAL, False: Evidence.USUAL if unsure else Evidence.POSSIBLE}


def _as_distances(first: list[int], rows: list[Row]) -> tuple[float, bool]:
    """By what factor they differ from the others, and if they roughly obey triangle inequality."""
    sides = np.array(
        [
            (first[i], first[j], float(cell.replace(",", ".")))
            for i, row in enumerate(rows[:30])
            for j, cell in enumerate(row.cells[1 : min(len(first), 30) + 1])
            if i != j and re.fullmatch(r"[0-9]{1,15}([.,][0-9]*)?", cell)
        ]
    )
    if not sides.size or not sides[:, 2].any():
        return np.inf, False
    own, others = sides[:, :2].mean(), sides[:, 2].mean()
    longest = sides.max(axis=1)
    return max(own / others, others / own), (3 * longest <= 2 * sides.sum(axis=1)).all()


def split_names(text: Text, rows: list[Row], header: bool) -> tuple[list[str] | None, list[Row]]:
    """The names from the top or the side, and the rows without them."""
    top, rows = (rows[0].cells, rows[1:]) if header else (None, rows)
    side = [row.cells[0] for row in rows]
    if not _has_side(top, side, rows):
        return top, rows

    seen = set()
    for row, name in zip(rows, side, strict=True):
        if name.casefold() in seen or not name:
            raise text.error(row.line, f"{quoted(name)} is not a new name for this row")
        if not top and not is_name(name) and name.lower() != "x" and not is_counting(side):
            raise text.error(row.line, f"{quoted(name)} is no name, but other rows have one")
        seen.add(name.casefold())
    rows = [row._replace(cells=row.cells[1:]) for row in rows]
    if top is None:
        return side, rows
    # R leaves out the corner.
    bare = len(top) == len(rows) and (
        top[0].casefold() in seen or max(len(row.cells) for row in rows) == len(top)
    )
    return _matched(text, top if bare and top[0] else top[1:], side, rows)


def _has_side(top: list[str] | None, side: list[str], rows: list[Row]) -> bool:
    if any(map(is_name, side)) or (top and side == top[1:]):
        return True
    wider = max(len(row.cells) for row in rows) == len(rows) + 1
    if top:
        keys = [_key(name).removeprefix("x") for name in top[-len(side) :]]
        return (wider or not top[0]) and (keys == side or is_counting(side))
    clean = all(is_blank_or_zero(row.cell(i + 1)) for i, row in enumerate(rows))
    return wider and clean and len(rows) > 2 and is_counting(side)


def _matched(
    text: Text, top: list[str], side: list[str], rows: list[Row]
) -> tuple[list[str], list[Row]]:
    """The cells under the names of the rows. Other columns may hold notes, but no numbers."""
    columns = {name.casefold(): column for column, name in enumerate(top)}
    if len(top) == len(side) and not all(name.casefold() in columns for name in side):
        # A triangle without its diagonal lacks one place on each edge.
        if len(top) > 1 and top[1:] == side[:-1] and not rows[0].cell(1):
            return [top[0], *side], rows
        if len(top) > 1 and top[:-1] == side[1:] and is_blank(rows[-1].cell(0)):
            return [side[0], *top], rows
        if _is_automatic(top) or all(
            _key(a) in (_key(b), "x" + _key(b)) for a, b in zip(top, side, strict=True)
        ):
            return side, rows
        if _is_automatic(side):
            return top, rows
    for row, name in zip(rows, side, strict=True):
        if name.casefold() not in columns:
            raise text.error(row.line, f"the row {quoted(name)} has no column")
    order = [columns[name.casefold()] for name in side]
    for column in sorted(set(range(max(len(row.cells) for row in rows))) - set(order)):
        if any(is_number(row.cell(column)) for row in rows):
            name = quoted(top[column]) if column < len(top) else str(column + 2)
            raise text.error(rows[-1].line, f"the column {name} has no row")
    if order == list(range(len(order))):
        return side, [row._replace(cells=row.cells[: len(order)]) for row in rows]
    return side, [row._replace(cells=trimmed(map(row.cell, order))) for row in rows]


def _key(name: str) -> str:
    """R writes New York as New.York, and 101 as X101."""
    return re.sub(r"[\W_]", "", name.casefold())


def _is_automatic(names: Sequence[str]) -> bool:
    """Whether a program made them up, as V1, V2 and so on."""
    return is_counting([match[1] if (match := _AUTOMATIC.fullmatch(n)) else "" for n in names])
