"""One way in for every name and file."""

import difflib
import os
import re
from pathlib import Path
from typing import Any

from jaxde import Problem
from jaxde_problems.assignments import read_assignment
from jaxde_problems.errors import InputError, refuse_other_options
from jaxde_problems.files.formats import read_problem
from jaxde_problems.files.python_file import read_python_problem
from jaxde_problems.registry import recipes
from jaxde_problems.routes import ROUTE_OPTIONS, as_route


def load(name_or_path: str | os.PathLike[str], /, **options: Any) -> Problem:
    """A problem from the catalogue, from a data file, or from `file.py:name`.

    Options that are None count as not given. One that does not apply to the target is an error.
    The problem's `reading` says how a data file was read.

    Args:
        name_or_path: `name:N` is short for `dimension=N`. A name in the catalogue wins over a
            file of that name, which `./name` reaches.
        dimension: The number of variables of a family, or of intercepts in `thermal-insulation`.
        objectives: How many `dtlz*` has.
        bound: For `sede-*`, the variables range from `-bound` to `bound`.
        bias: For `bbob-*` and `cec2005-*`, False leaves out the constant: the value is the error.
        data_dir: The folder with TSPLIB's files, by default `JAXDE_DATA_DIR`. Without either,
            an instance is downloaded once.
        instance: The name or number, from 1, of one knapsack in a file of many; or that of BBOB.
        capacity: Of a knapsack that comes from a file, unless that has a column for it.
        distances: A second file, with the distances between sites. The first then has the flows
            between as many items, each of which is to get a site.
        kind: What a table holds: "xy", "latlon", "knapsack" or "matrix", which "triangle" and
            "square" narrow down. A QAPLIB file is "qap".
        columns: The headings of the columns to read, or their numbers from 1, in the order of the
            kind: a list, or a string such as "lat,lon".
        header: Whether the first row of a table is a header, where it could be data.
        totals: Whether rows that look like totals are passed over, or are data.
        comments: Whether rows that begin with # are passed over, or are data.
        sheet: The name or number, from 1, of one sheet in a workbook.
        start: The first place of a tour: its name, or its row from 1.
        end: Likewise, the last. A route with an end of its own does not come back.
        open: Whether a tour has no leg back to its start.
        encoding: Of a data file.
        delimiter: Between the cells of a table.
        decimal: The decimal mark of a table, "." or ",".

    Raises:
        InputError: For any bad name, option or file.
    """
    options = {option: value for option, value in options.items() if value is not None}
    if route := {option: options.pop(option) for option in ROUTE_OPTIONS if option in options}:
        problem = load(name_or_path, **options)
        return problem if route == {"open": False} else as_route(problem, **route)
    target = os.fspath(name_or_path)
    name, colon, size = target.lower().partition(":")
    if isinstance(name_or_path, str) and name in recipes():
        if colon:
            if not re.fullmatch("[0-9]{1,18}", size):
                raise InputError(f"in {target!r}, a whole number must follow the colon")
            if options.setdefault("dimension", int(size)) != int(size):
                raise InputError(f"{target} contradicts --dimension {options['dimension']}")
        return recipes()[name].make(options)

    expanded = os.path.expanduser(target)
    if script := re.fullmatch(r"(.*\.py)(?::(\w*))?", expanded):
        refuse_other_options(options, (), target)
        return read_python_problem(Path(script[1]), script[2] or "")
    if os.path.exists(expanded) and "distances" in options:
        distances = Path(os.path.expanduser(options.pop("distances")))
        return read_assignment(Path(expanded), distances, **options)
    if os.path.exists(expanded):
        return read_problem(Path(expanded), **options)
    close = difflib.get_close_matches(name, recipes())
    advice = f"did you mean {' or '.join(close)}?" if close else "`jaxde list` shows the names"
    raise InputError(f"there is no file or catalogue problem called {target!r}; {advice}")
