"""Formats that are recognised only to say that they cannot be read."""

import itertools
import re
from collections.abc import Iterator

from jaxde_problems import limits
from jaxde_problems.errors import InputError
from jaxde_problems.files.numbers import is_whole_number
from jaxde_problems.files.source import Source
from jaxde_problems.files.text import Text

_OPENINGS = {"JSON": r'\{\s*("|$)|\[\s*([\[{]|$)', "XML or HTML": r"<[?!a-zA-Z]", "PDF": "%PDF-"}


def reasons(source: Source) -> Iterator[InputError]:
    text = source.text
    first = next((content for _, content in text.filled_lines()), "")
    for name, opening in _OPENINGS.items():
        if re.match(opening, first):
            yield text.error(None, f"{name} cannot be read; save the table as CSV or .xlsx")
    if _is_multidimensional_knapsack(text):
        yield text.error(
            None,
            "this is a multidimensional knapsack in OR-Library's mknap format, and only knapsacks "
            "with one capacity can be read; state it as a jaxde.Problem with constraints",
        )


def _is_multidimensional_knapsack(text: Text) -> bool:
    """Whether the sizes at the start account for all the numbers, as in mknap1 or mknap2."""
    lines = (content for _, content in text.filled_lines())
    widths = [len(line.split(None, 3)) for line in itertools.islice(lines, 2)]
    if widths[:1] not in ([2], [3]) and widths != [1, 3]:
        return False
    words = (word for _, line in text.filled_lines() for word in line.split(None, limits.MAX_ITEMS))
    cells = list(itertools.islice(words, limits.MAX_ITEMS))

    def length(start: int) -> int:
        """Of an instance: two sizes, an optimum, the profits, the weights and the capacities."""
        sizes = [int(cell) for cell in cells[start : start + 2] if is_whole_number(cell)]
        if len(sizes) < 2 or min(sizes) < 2:
            return len(cells) + 1
        return 3 + sum(sizes) + sizes[0] * sizes[1]

    if widths[0] > 1:
        # Rows of one length are rather a table whose first numbers happen to fit.
        regular = all(len(line.split(None, 3)) == widths[0] for _, line in text.filled_lines())
        return length(0) == len(cells) and not regular
    position, instances = 1, 0
    while position < len(cells):
        position, instances = position + length(position), instances + 1
    return position == len(cells) and cells[0] == str(instances)
