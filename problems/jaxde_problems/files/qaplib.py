"""Quadratic assignment problems in the format of QAPLIB (Burkard, Karisch and Rendl 1997)."""

import contextlib
from collections.abc import Iterator

import numpy as np

from jaxde import Problem
from jaxde_problems import limits
from jaxde_problems.combinatorial.orderings import qap
from jaxde_problems.errors import InputError, counted
from jaxde_problems.files.numbers import int_if_whole, is_whole_number, parse_numbers
from jaxde_problems.files.reading import Evidence, Reading, noted
from jaxde_problems.files.source import Source
from jaxde_problems.files.text import Text, read_text


def readings(source: Source) -> Iterator[Reading]:
    """The size n, and two matrices of n by n numbers, whose lines may break anywhere."""
    text, declared = source.text, source.kind == "qap"
    if source.kind not in (None, "qap"):
        return
    lines = ((line, _cells(content)) for line, content in text.filled_lines())
    line, first = next(lines, (1, []))
    alone = len(first) == 1 or (declared and len(first) > 1)
    if not (alone and is_whole_number(first[0]) and 0 < int(first[0]) <= limits.MAX_ASSIGNED):
        if declared:
            message = f"a QAPLIB file begins with a size up to {limits.MAX_ASSIGNED:,}"
            raise text.error(line, message)
        return
    size, rows = int(first[0]), [(line, first[1:]), *lines]
    if (found := sum(len(row) for _, row in rows)) != 2 * size**2:
        if declared or text.path.suffix.lower() in (".dat", ".qap"):
            counts = f"{2 * size**2:,} numbers, not {found:,}"
            raise text.error(rows[-1][0], f"two QAPLIB matrices of size {size} have {counts}")
        return

    def make() -> Problem:
        matrices = parse_numbers(text, rows).reshape(2, size, size)
        optimum, note = _stated_optimum(text, matrices)
        problem = qap(*matrices, name=text.name, optimum=optimum)
        return noted(problem, f"{counted(size, 'item')} to assign, from a QAPLIB file", note)

    # So few numbers may well be something else.
    evidence = Evidence.CERTAIN if declared or size > 2 else Evidence.WEAK
    yield Reading("a QAPLIB file", evidence, make, {"kind": "qap"}, line, ("kind",))


def _stated_optimum(text: Text, matrices: np.ndarray) -> tuple[float | None, str]:
    """That of a `.sln` file beside it, if its permutation or the inverse does cost that."""
    path, size = text.path.with_name(f"{text.name}.sln"), matrices.shape[1]
    with contextlib.suppress(InputError):
        solution = read_text(path) if path.is_file() else None
        rows = [(n, _cells(content)) for n, content in solution.filled_lines()] if solution else []
        numbers = parse_numbers(text, rows)
        order = numbers[2:].astype(int) - int(numbers[2:].min(initial=1))
        if len(order) == size and np.array_equal(np.sort(order), np.arange(size)):
            for p in (order, np.argsort(order)):
                if (matrices[0] * matrices[1][p][:, p]).sum() == numbers[1]:
                    return int_if_whole(numbers[1]), f"the best known cost from {path.name}"
    return None, ""


def _cells(line: str) -> list[str]:
    return line.replace(",", " ").replace(";", " ").split(None, limits.MAX_ASSIGNED**2)
