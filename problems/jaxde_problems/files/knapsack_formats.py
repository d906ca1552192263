"""The layouts in which knapsack benchmarks are published. Profit comes before weight in all."""

import itertools
import re
from collections.abc import Iterator
from functools import partial

import numpy as np

from jaxde import Problem
from jaxde_problems import limits
from jaxde_problems.combinatorial.knapsacks import knapsack
from jaxde_problems.errors import counted, flag, quoted
from jaxde_problems.files.numbers import (
    Cells,
    count,
    int_if_whole,
    is_counting,
    is_number,
    is_whole_number,
    parse_numbers,
    wrong_count,
)
from jaxde_problems.files.reading import Evidence, Reading, noted
from jaxde_problems.files.source import Source
from jaxde_problems.files.text import Text

_OPTIONS = ("kind", "capacity", "header")
_SEPARATORS = re.compile(r"[\s,;]+")


def plain(source: Source) -> Iterator[Reading]:
    """The count and the capacity, a line for each item, and perhaps the bits of an optimum.

    A table without a header may look the same, but then its first number seldom counts the rest.
    """
    text = source.text
    head = [line.split(None, 2) for _, line in itertools.islice(text.filled_lines(), 3)]
    if (
        not _may_be_benchmark(source)
        or text.path.suffix.lower() in (".csv", ".tsv")
        or [len(row) for row in head] not in ([2, 2], [2, 2, 1], [2, 2, 2], [1, 1, 2])
        or not head[0][0].isdecimal()
        or not all(is_number(cell) for cell in head[0] + head[1])
    ):
        return
    rows = [(line, content.split()) for line, content in text.filled_lines()]
    start = 1 if len(rows[0][1]) == 2 else 2
    size = count(text, rows[0][0], rows[0][1][0], "items", limits.MAX_ITEMS)
    items, bits = rows[start:], None
    last = items[-1][1]
    # With two items, a line of bits could as well be a third item.
    if len(items) == size + 1 and len(last) == size != 2 and set(last) <= {"0", "1"}:
        bits = np.array(items.pop()[1]) == "1"
    if len(items) != size:
        cause = wrong_count(rows[0][0], size, len(items), "items")
        remedy = f"if this is a table without a header, pass {flag('kind', 'KIND')}"
        raise text.error(rows[-1][0], f"{cause}; {remedy}")

    def make() -> Problem:
        stated = parse_numbers(text, rows[:start], signed=False)[1]
        profits, weights = _columns(text, items, "profit", "weight")
        optimum = None if bits is None else _profit_if_feasible(profits, weights, stated, bits)
        capacity, layout = source.options.get("capacity"), "a plain knapsack file"
        return _build(text.name, layout, profits, weights, stated, capacity, optimum)

    choice: dict[str, str | bool] = {"kind": "knapsack", "header": True}
    yield Reading("a knapsack file", Evidence.USUAL, make, choice, rows[0][0], _OPTIONS)


def jooken(source: Source) -> Iterator[Reading]:
    """The count, a line of id, profit and weight for each item, and last the capacity."""
    text = source.text
    head = [_fields(line[:200]) for _, line in itertools.islice(_lines(text), 2)]
    if not _may_be_benchmark(source) or [len(row) for row in head] != [1, 3]:
        return
    first, *items, last = [(line, _fields(content)) for line, content in _lines(text)]
    if len(last[1]) != 1 or not is_whole_number(first[1][0]):
        return
    if any(len(row) != 3 for _, row in items) or not is_counting([row[0] for _, row in items]):
        return
    if (size := count(text, first[0], first[1][0], "items", limits.MAX_ITEMS)) != len(items):
        raise text.error(last[0], wrong_count(first[0], size, len(items), "items"))

    def make() -> Problem:
        _, profits, weights = _columns(text, items, "id", "profit", "weight")
        (stated,) = parse_numbers(text, [last], signed=False)
        capacity, layout = source.options.get("capacity"), "a knapsack file in Jooken's layout"
        return _build(text.name, layout, profits, weights, stated, capacity, None)

    yield Reading("a knapsack file", Evidence.USUAL, make, {"kind": "knapsack"}, first[0], _OPTIONS)


def _may_be_benchmark(source: Source) -> bool:
    as_table = source.header is False or "columns" in source.options
    return source.kind in (None, "knapsack") and not as_table


def pisinger(source: Source) -> Iterator[Reading]:
    head = itertools.islice(source.text.filled_lines(), 1, 4)
    if [_fields(line[:200])[:1] for _, line in head] == [["n"], ["c"], ["z"]]:
        options = ("instance", "capacity")
        make = partial(_read_pisinger, source.text, *map(source.options.get, options))
        yield Reading("a knapsack file", Evidence.CERTAIN, make, options=options)


def _read_pisinger(text: Text, instance: str | int | None, capacity: float | None) -> Problem:
    """Instances parted by dashes: a name, the lines n, c, z and time, and a row for each item."""
    groups = itertools.groupby(_lines(text), lambda line: line[1].startswith("--"))
    blocks = [list(block) for dashes, block in groups if not dashes]
    names = [block[0][1].strip(",; \t") for block in blocks]
    chosen = _choose(text, names, instance)
    rows = [(line, _fields(content)) for line, content in blocks[chosen][1:]]

    keywords = (["n"], ["c"], ["z"], ["time"])
    head = list(itertools.takewhile(lambda row: row[1][:1] in keywords, rows))
    if [row[0] for _, row in head[:3] if len(row) == 2] != ["n", "c", "z"]:
        raise text.error(blocks[chosen][0][0], "the lines n, c and z must follow this name")
    size = count(text, head[0][0], head[0][1][1], "items", limits.MAX_ITEMS)
    stated, best = parse_numbers(text, [(line, row[1:]) for line, row in head[1:3]], signed=False)
    items = rows[len(head) :]
    if len(items) != size:
        raise text.error(rows[-1][0], f"n is {size}, but there are {len(items)} items")
    ids, profits, weights, bits = _columns(text, items, "id", "profit", "weight", "0 or 1")
    repeated = np.setdiff1d(np.arange(size), np.unique(ids, return_index=True)[1])
    if repeated.size:
        raise text.error(items[repeated[0]][0], f"the id {ids[repeated[0]]:g} is repeated")
    optimum = _profit_if_feasible(profits, weights, stated, bits == 1)
    optimum = optimum if optimum == best else None
    layout = f"instance {chosen + 1} of {len(names)} in Pisinger's layout"
    return _build(names[chosen], layout, profits, weights, stated, capacity, optimum)


def _choose(text: Text, names: list[str], instance: str | int | None) -> int:
    if instance is None and len(names) == 1:
        return 0
    for index, name in enumerate(names):
        if instance is not None and str(instance).lower() in (name.lower(), str(index + 1)):
            return index
    found = "" if instance is None else f", none of them {quoted(str(instance))}"
    example = f", or a name like {quoted(names[0])}" if names else ""
    raise text.error(
        None,
        f"it holds {len(names)} instances{found}; choose one with {flag('instance', 'N')}, "
        f"from 1 to {len(names)}{example}",
    )


def _lines(text: Text) -> Iterator[tuple[int, str]]:
    return ((line, content) for line, content in text.filled_lines() if content.strip(",; \t"))


def _fields(line: str) -> list[str]:
    return _SEPARATORS.split(line.lower().replace('"', "").strip(",; \t"))


def _columns(text: Text, items: Cells, *meanings: str) -> np.ndarray:
    for line, row in items:
        if len(row) != len(meanings):
            raise text.error(line, f"expected {', '.join(meanings)}, not {quoted(' '.join(row))}")
    return parse_numbers(text, items, signed=False).reshape(len(items), -1).T


def _profit_if_feasible(
    profits: np.ndarray, weights: np.ndarray, capacity: float, bits: np.ndarray
) -> float | None:
    return None if weights[bits].sum() > capacity else int_if_whole(profits[bits].sum())


def _build(
    name: str,
    layout: str,
    profits: np.ndarray,
    weights: np.ndarray,
    stated: float,
    capacity: float | None,
    optimum: float | None,
) -> Problem:
    """The file's optimum holds only for the file's capacity."""
    if capacity is None or capacity == stated:
        problem = knapsack(profits, weights, stated, name=name, optimum=optimum)
        room = f"capacity {stated:.15g}"
    else:
        problem = knapsack(profits, weights, capacity, name=name)
        room = f"capacity {capacity:.15g} in place of the file's {stated:.15g}"
    items = counted(len(profits), "item")
    return noted(problem, f"{items} from {layout}, profit before weight", room)
