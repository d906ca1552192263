"""The problem that some columns of a table state: places to visit, or items to pack."""

import re
from collections.abc import Collection
from dataclasses import replace
from functools import partial

import numpy as np

from jaxde import Problem
from jaxde_problems import limits
from jaxde_problems.combinatorial.distances import (
    distance_matrix,
    euclidean,
    great_circle,
    room_for,
)
from jaxde_problems.combinatorial.knapsacks import knapsack
from jaxde_problems.combinatorial.tours import Origin, tsp
from jaxde_problems.errors import counted, flag, option_name, quoted
from jaxde_problems.files.charsets import BYTE_ORDER_MARK
from jaxde_problems.files.columns import Columns, check_ids, check_layout, without_units
from jaxde_problems.files.headings import words
from jaxde_problems.files.numbers import Cells, check_count, is_number
from jaxde_problems.files.reading import Evidence, Reading, decide, noted
from jaxde_problems.files.summaries import find_summaries, summary_labels

_CAPACITY = re.compile(r"(?:(?:knapsack|bag|max|total) )?(?:capacity|kapazitat|capacite)(?: kg)?")


def read_columns(columns: Columns, capacity: float | None, totals: bool | None) -> Problem:
    columns = without_units(columns)
    table, rows, items = columns.table, columns.rows, columns.kind == "knapsack"
    text = table.text
    check_layout(columns)
    labels = {} if totals is False else summary_labels(rows, columns.chosen)
    limit = limits.MAX_ITEMS if items else limits.MAX_CITIES
    check_count(text, rows[-1].line, len(rows) - len(labels), f"{columns.noun}s", limit)
    if not items and capacity is not None:
        message = f"{option_name('capacity')} needs the columns profit and weight"
        raise text.error(None, message)

    cells = [[row.cell(column) for column in columns.chosen] for row in rows]
    # A row of totals may leave a column out.
    filled = [
        (row.line, [cell if is_number(cell) else "0" for cell in own] if i in labels else own)
        for i, (row, own) in enumerate(zip(rows, cells, strict=True))
    ]
    flat, notes = table.numbers(filled, grouped=columns.kind != "latlon", signed=not items)
    values = flat.reshape(len(rows), -1)
    if items and capacity is None:
        capacity, note = _stated_capacity(columns, filled, labels)
        notes.append(note)

    def without(dropped: set[int]) -> Problem:
        keep = [i for i in range(len(rows)) if i not in dropped]
        if not keep:
            raise text.error(rows[0].line, "there are only rows of totals")
        for i in labels.keys() - dropped:
            if filled[i][1] != cells[i]:
                table.numbers([(rows[i].line, cells[i])])  # As data, it may leave out nothing.
        kept = replace(columns, rows=[rows[i] for i in keep])
        check_ids(kept)
        if capacity is None:
            problem = _places(kept, values[keep])
        else:
            problem = knapsack(values[keep, 0], values[keep, 1], capacity, name=text.name)
        return noted(
            problem,
            f"{counted(len(keep), columns.noun)} from {columns.described()}",
            f"passed over {counted(len(dropped), 'row')} of totals" * bool(dropped),
            *table.passed_over(columns.count or columns.header or rows[0]),
            *notes,
        )

    if totals is False:
        return without(set())
    certain, doubts = find_summaries(cells, values, labels, columns.names(), items)
    if totals or not doubts:
        return without(certain | doubts.keys())
    row = rows[max(doubts, key=doubts.__getitem__)]
    name = next((f" ({quoted(cell)})" for cell in row.cells if cell and not is_number(cell)), "")
    what = f"{text.place(row.line)}{name}"
    ways = [
        Reading(f"{what} as {role}", evidence, partial(without, dropped), {"totals": on}, row.line)
        for role, evidence, dropped, on in (
            ("a row of totals", max(doubts.values()), certain | doubts.keys(), True),
            (f"one of the {columns.noun}s", Evidence.USUAL, certain, False),
        )
    ]
    reading, offers = decide(text, ways)
    return noted(reading.make(), *offers)


def _stated_capacity(columns: Columns, others: Cells, totals: Collection[int]) -> tuple[float, str]:
    """From its column: in one row, or the same in all. `others` settle the decimal mark."""
    table, titles = columns.table, columns.header.cells if columns.header else []
    found = [n for n, title in enumerate(titles) if _CAPACITY.fullmatch(" ".join(words(title)))]
    rows = [row for n, row in enumerate(columns.rows) if n not in totals]
    cells = [(row.line, [row.cell(n)]) for n in found for row in rows if row.cell(n)]
    remedy = flag("capacity", "WEIGHT")
    if not cells:
        raise table.text.error(None, f"a table of items needs {remedy}")
    values = table.numbers([*cells, *others], signed=False)[0][: len(cells)]
    if (differing := values != values[0]).any():
        message = f"the capacity differs from that above; pass the right one as {remedy}"
        raise table.text.error(cells[differing.argmax()][0], message)
    return float(values[0]), f"the capacity {values[0]:g} from the column {titles[found[0]]}"


def _places(columns: Columns, points: np.ndarray) -> Problem:
    text, rows = columns.table.text, columns.rows
    check_count(text, rows[-1].line, len(rows), "places", limits.MAX_CITIES)
    metric, drawn = euclidean, points[:, :2]
    if columns.kind == "latlon":
        if (outside := (np.abs(points) > (90, 360)).any(axis=1)).any():
            place = "latitude {:g}, longitude {:g}".format(*points[outside][0])
            swapped = flag("columns", replace(columns, chosen=columns.chosen[::-1]).as_option())
            message = f"{place} is not on the globe; if they are swapped, pass {swapped}"
            raise text.error(rows[np.argmax(outside)].line, message)
        metric, drawn = great_circle, points[:, ::-1]
    with room_for(len(rows)):
        distances = distance_matrix(points, metric)
        problem = tsp(distances, coordinates=drawn, names=columns.names(), name=text.name)

    origin = Origin(
        geographic=columns.kind == "latlon",
        header=columns.header.cells if columns.header else (),
        cells=[r.cells for r in rows],
    )
    if not text.from_workbook:
        above = text.lines[: rows[0].line - 1]
        origin = replace(
            origin,
            heading=BYTE_ORDER_MARK * text.has_byte_order_mark
            + "".join(line + "\n" for line in above),
            rows=["\n".join(text.lines[row.line - 1 : row.last_line]) for row in rows],
            encoding=text.encoding,
            newline=text.newline,
        )
    return problem.replace(_origin=origin)
