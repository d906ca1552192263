"""The readings of a table with a row for each place or item: which columns hold what."""

import itertools
import re
from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any

from jaxde_problems.errors import InputError, flag, option_name, quoted
from jaxde_problems.files.columns import KINDS, Columns
from jaxde_problems.files.headings import LOOSE, Heading, heading, support
from jaxde_problems.files.numbers import is_counting, is_number, is_whole_number, wrong_count
from jaxde_problems.files.reading import TABLE_OPTIONS, Evidence, Reading, refusal
from jaxde_problems.files.source import Source
from jaxde_problems.files.table import Row, Table
from jaxde_problems.files.table_problems import read_columns

_TITLE_ROWS = 50
_OPTIONS = (*TABLE_OPTIONS, "columns")


def readings(source: Source) -> Iterator[Reading | InputError]:
    if source.kind not in (None, *KINDS):
        return
    if "columns" in source.options:
        yield from _by_option(source, source.options["columns"])
    else:
        yield from _by_header(source) or _by_position(source)


def _reading(source: Source, columns: Columns, evidence: Evidence, **choice: bool) -> Reading:
    make = partial(read_columns, columns, *map(source.options.get, ("capacity", "totals")))
    return Reading(
        f"{columns.noun}s from {columns.described()}",
        evidence,
        make,
        {"kind": columns.kind, **choice, "columns": columns.as_option()},
        (columns.header or columns.rows[0]).line,
        _OPTIONS,
    )


def _by_header(source: Source) -> list[Reading]:
    """Those of the first row with the very names of a kind, or else with something like them."""
    if source.header is False:
        return []
    table = source.table
    found: list[Reading] = []
    for position, header in enumerate(table.rows[:_TITLE_ROWS]):
        below = table.rows[position + 1 : position + _TITLE_ROWS]
        # In a sheet, the # of a comment has a cell of its own.
        marked = header.cells[:-2] == ["#"] and {len(row.cells) for row in below} == {2}
        if marked:
            header = header._replace(cells=header.cells[1:])
        under = _under(source, header, position + 1, marked)
        if any(reading.evidence >= Evidence.USUAL for reading in under):
            return under
        found = found or under
    start = table.first_with_number()
    for header in _commented_headers(table, table.rows[start]):
        found = found or _under(source, header, start, commented=True)
    return found


def _under(source: Source, header: Row, start: int, commented: bool) -> list[Reading]:
    table = source.table
    headings = {i: heading(cell) for i, cell in enumerate(header.cells) if not is_number(cell)}
    found = []
    for kind in [source.kind] if source.kind else KINDS:
        pairs = [
            (sum(headings[column].rank for column in pair), pair)
            for pair in _pairs(kind, headings)
            if max(headings[column].rank for column in pair) < LOOSE
            or (start == 1 and not any(map(Row.has_number, table.rows[:_TITLE_ROWS])))
            or _hold_numbers(table.rows[start : start + _TITLE_ROWS], pair)
        ]
        for rank, pair in sorted(pairs):
            evidence = Evidence.USUAL if rank < LOOSE else Evidence.WEAK
            if commented:
                # Knapsack benchmarks have such comments above their line of count and capacity.
                evidence = Evidence.WEAK if kind == "knapsack" else Evidence.STRONG
            if rank > min(pairs)[0]:
                evidence = Evidence.POSSIBLE
            if kind == "xy":
                pair += _height(headings, pair[0], table.rows[start:])
            if evidence >= Evidence.USUAL and (twice := _called_twice(header, pair[:2])):
                message = f"two columns are called {twice}; choose by number with "
                error = table.text.error(header.line, message + flag("columns", "FIRST,SECOND"))
                return [refusal(error, evidence, kind)]
            columns = Columns(table, kind, pair, header, table.rows[start:])
            found.append(_reading(source, columns, evidence))
    return found


def _called_twice(header: Row, pair: tuple[int, ...]) -> str | None:
    titles = [cell.casefold() for cell in header.cells]
    return next((titles[column] for column in pair if titles.count(titles[column]) > 1), None)


def _pairs(kind: str, headings: dict[int, Heading]) -> list[tuple[int, ...]]:
    """Coordinates belong together if their headings agree otherwise, as stop_lat and stop_lon."""
    having = ([i for i in headings if headings[i].meaning == m][:20] for m in KINDS[kind])
    pairs = list(itertools.product(*having))
    agreeing = [pair for pair in pairs if headings[pair[0]].rest == headings[pair[1]].rest]
    if kind == "knapsack" or (kind == "latlon" and not agreeing):
        return [pair for pair in pairs if all(headings[i].rank <= LOOSE for i in pair)]
    return agreeing


def _height(headings: dict[int, Heading], x: int, rows: list[Row]) -> tuple[int, ...]:
    found = sorted(
        (z.rank, column)
        for column, z in headings.items()
        if z.meaning == "z" and z.rest == headings[x].rest and any(r.cell(column) for r in rows)
    )
    return tuple(column for _, column in found[:1])


def _hold_numbers(rows: list[Row], columns: Sequence[int]) -> bool:
    return any(all(is_number(row.cell(column)) for column in columns) for row in rows)


def _commented_headers(table: Table, first: Row) -> Iterator[Row]:
    """The comments above the data that have a word for each column, as NumPy writes them."""
    for row in [row for row in table.comments if row.line < first.line][: -_TITLE_ROWS - 1 : -1]:
        cells = [row.cells[0].lstrip("# "), *row.cells[1:]]
        spaced = re.findall(r"[^\s,;]+(?: [(\[].*?[)\]])?", " ".join(cells))
        for option in (cells, spaced):
            if len(option) == len(first.cells) > 1 and any(heading(c).meaning for c in option):
                yield row._replace(cells=option)
                break


def _body(source: Source) -> tuple[Row | None, list[Row], Row | None]:
    """Without headings to go by: the header, the rows, and a row above that counts them."""
    table = source.table
    if source.header is False:
        return None, table.rows, None
    start = table.first_with_number()
    first, rest = table.rows[start], table.rows[start + 1 :]
    if rest and len(first.cells) == 1 and is_whole_number(first.cells[0]):
        return (None, rest, first) if rest[0].has_number() else (rest[0], rest[1:] or rest, first)
    last_number = max(i for i, cell in enumerate(first.cells) if is_number(cell) or not i)
    if start and len(table.rows[start - 1].cells) > max(last_number, 1):
        return table.rows[start - 1], [first, *rest], None
    by_pandas = first.cells == ["", "0", "1"] and is_counting([row.cells[0] for row in rest])
    if rest and (source.header or by_pandas):
        return first, rest, None
    return next(_commented_headers(table, first), None), [first, *rest], None


def _by_position(source: Source) -> Iterator[Reading | InputError]:
    """Two columns of numbers, perhaps after one that counts the rows."""
    text, (header, rows, count) = source.text, _body(source)
    numeric = [column for column, cell in enumerate(rows[0].cells) if is_number(cell)]
    if len(numeric) == 3 and is_counting([row.cell(numeric[0]) for row in rows]):
        del numeric[0]
    if len(numeric) != 2:
        if source.kind:
            message = f"cannot tell which columns are {' and '.join(KINDS[source.kind])}"
            remedy = f"name them in a header, or pass {flag('columns', 'FIRST,SECOND')}"
            yield text.error(rows[0].line, f"{message}; {remedy}")
        return
    if count and (announced := int(count.cells[0])) != len(rows):
        yield text.error(rows[-1].line, wrong_count(count.line, announced, len(rows), "rows"))
        return

    kind = source.kind or ("knapsack" if count and "capacity" in source.options else "xy")
    titles = [header.cell(column) if header else "" for column in numeric]
    orders = [
        Columns(source.table, kind, tuple(numeric[::s]), header, rows, count) for s in (1, -1)
    ]
    if not source.kind:
        yield _reading(source, orders[0], Evidence.WEAK if count else Evidence.POSSIBLE)
        return
    forward, backward = (sum(map(support, titles[::s], KINDS[kind])) for s in (1, -1))
    if kind == "latlon" and forward == backward and {heading(t).meaning for t in titles} == {*"xy"}:
        # Maps put the longitude in x, and many people the latitude.
        yield from (_reading(source, order, Evidence.WEAK) for order in orders)
        return
    yield _reading(source, orders[backward > forward], Evidence.WEAK, header=bool(header))
    if kind != "xy" and forward == backward:
        yield _reading(source, orders[1], Evidence.POSSIBLE, header=bool(header))
    if header is None and source.header is None and rows[0].cells == ["0", "1"] and rows[1:]:
        headed = Columns(source.table, kind, (0, 1), rows[0], rows[1:])
        yield _reading(source, headed, Evidence.POSSIBLE, header=True)


def _by_option(source: Source, option: Any) -> Iterator[Reading]:
    """The columns that the user gave, by their headings or their numbers from 1."""
    table, (header, rows, count) = source.table, _body(source)
    parts = option if isinstance(option, list | tuple) else str(option).split(",")
    wanted = [str(part).strip().casefold() for part in parts]
    if not all(map(is_whole_number, wanted)):
        for position, row in enumerate(table.rows[:_TITLE_ROWS]):
            if {*wanted} <= {cell.casefold() for cell in row.cells}:
                header, rows, count = row, table.rows[position + 1 :], None
                break
    names = [cell.casefold() for cell in header.cells] if header else []
    width = max([len(names), *(len(row.cells) for row in rows)])
    numbers = {str(column + 1): column for column in range(width)}
    for name in wanted:
        if name not in numbers and names.count(name) != 1:
            remedy = f"give {option_name('columns')} headings, or numbers 1 to {width}"
            raise source.text.error(None, f"no single column is called {quoted(name)}; {remedy}")
    chosen = tuple(numbers[name] if name in numbers else names.index(name) for name in wanted)

    said = {heading(header.cell(column)).meaning for column in chosen} if header else set()
    if source.kind:
        kinds = [source.kind]
    elif "capacity" in source.options:
        kinds = ["knapsack"]
    else:
        kinds = [k for k in KINDS if said >= {*KINDS[k]}] or list(KINDS)
    kinds = [k for k in kinds if len(chosen) == 2 or (len(chosen) == 3 and k == "xy")]
    if not kinds or len({*chosen}) < len(chosen):
        message = f"{option_name('columns')} takes two columns, or three for x, y and z"
        raise source.text.error(None, message)
    for kind in kinds:
        yield _reading(source, Columns(table, kind, chosen, header, rows, count), Evidence.STRONG)
