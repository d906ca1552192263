"""The layouts in which knapsack benchmarks are published. Profit comes before weight in all."""

import itertools
import re

import numpy as np

from jaxde import Problem
from jaxde_problems import limits
from jaxde_problems.combinatorial.knapsacks import knapsack
from jaxde_problems.errors import flag, quoted
from jaxde_problems.files.numbers import Cells, count, is_number, parse_numbers
from jaxde_problems.files.text import Text

_SEPARATORS = re.compile(r"[\s,;]+")


def is_plain_knapsack(text: Text, kind: str | None) -> bool:
    """Whether the file starts with a count and a capacity, and goes on in pairs.

    So may a table without a header, which `kind` declares. It has one row for each item.
    """
    rows = [line.split() for _, line in itertools.islice(text.filled_lines(), 3)]
    return (
        text.path.suffix.lower() not in (".csv", ".tsv")
        and [len(row) for row in rows] in ([2, 2], [2, 2, 1], [2, 2, 2], [1, 1, 2])
        and rows[0][0].isdecimal()
        and all(is_number(cell) for cell in rows[0] + rows[1])
        and (kind is None or (kind == "knapsack" and _count_is_right(text, rows[0])))
    )


def _count_is_right(text: Text, first_row: list[str]) -> bool:
    pairs = sum(len(line.split()) == 2 for _, line in text.filled_lines())
    return first_row[0] == str(pairs - (len(first_row) == 2))


def read_plain_knapsack(text: Text, capacity: float | None = None) -> Problem:
    """The count and the capacity, a line for each item, and perhaps the bits of an optimum."""
    rows = [(line, content.split()) for line, content in text.filled_lines()]
    start = 1 if len(rows[0][1]) == 2 else 2
    size = count(text, rows[0][0], rows[0][1][0], "items", limits.MAX_ITEMS)
    stated = parse_numbers(text, rows[:start], signed=False)[1]
    items, bits = rows[start:], None
    last = items[-1][1]
    # With two items, a line of bits could as well be a third item.
    if len(items) == size + 1 and len(last) == size != 2 and set(last) <= {"0", "1"}:
        bits = np.array(items.pop()[1]) == "1"
    if len(items) != size:
        raise text.error(
            rows[-1][0],
            f"line {rows[0][0]} announces {size} items, but there are {len(items)}; "
            f"if this is a table without a header, pass {flag('kind', 'KIND')}",
        )
    profits, weights = _columns(text, items, "profit", "weight")
    optimum = None if bits is None else _profit_if_feasible(profits, weights, stated, bits)
    return _build(text.name, profits, weights, stated, capacity, optimum)


def is_pisinger(text: Text) -> bool:
    starts = [_fields(line)[:1] for _, line in itertools.islice(text.filled_lines(), 1, 4)]
    return starts == [["n"], ["c"], ["z"]]


def read_pisinger(
    text: Text, instance: str | int | None = None, capacity: float | None = None
) -> Problem:
    """Instances parted by dashes: a name, the lines n, c, z and time, and a row for each item."""
    lines = [(line, content) for line, content in text.filled_lines() if content.strip(",; \t")]
    groups = itertools.groupby(lines, lambda line: line[1].startswith("--"))
    blocks = [list(block) for dashes, block in groups if not dashes]
    names = [block[0][1].strip(",; \t") for block in blocks]
    chosen = _choose(text, names, instance)
    rows = [(line, _fields(content)) for line, content in blocks[chosen][1:]]

    head = list(
        itertools.takewhile(lambda row: row[1][:1] in (["n"], ["c"], ["z"], ["time"]), rows)
    )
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
    return _build(
        names[chosen], profits, weights, stated, capacity, optimum if optimum == best else None
    )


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
    total = float(profits[bits].sum())
    return None if weights[bits].sum() > capacity else int(total) if total.is_integer() else total


def _build(
    name: str,
    profits: np.ndarray,
    weights: np.ndarray,
    stated: float,
    capacity: float | None,
    optimum: float | None,
) -> Problem:
    """The file's optimum holds only for the file's capacity."""
    if capacity is None or capacity == stated:
        return knapsack(profits, weights, stated, name=name, optimum=optimum)
    return knapsack(profits, weights, capacity, name=name)
