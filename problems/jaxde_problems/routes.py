"""A loaded tour problem, with a fixed start or end, or without its last leg."""

import difflib
from typing import Any

import numpy as np

from jaxde import Problem
from jaxde_problems.combinatorial.tours import TourProblem, is_round_trip, tsp
from jaxde_problems.errors import InputError, option_name, quoted
from jaxde_problems.files.reading import noted

ROUTE_OPTIONS = ("start", "end", "open")


def as_route(problem: Problem, start: Any = None, end: Any = None, open: Any = False) -> Problem:
    """`start` and `end` are the names of places, or their rows from 1."""
    if not isinstance(problem, TourProblem):
        raise InputError(f"--start, --end and --open need places, and {problem.name} has none")
    if not is_round_trip(problem):
        raise InputError(
            f"--start, --end and --open need a plain round trip, and {problem.name} has ends, "
            "constraints or costs of its own; give them to its Tour instead"
        )
    if not isinstance(open, bool):
        raise InputError(f"open= must be True or False, not {open!r}")
    first, last = _place(problem, "start", start), _place(problem, "end", end)
    # A route that ends elsewhere than it starts does not come back.
    closed = not open and last in (None, first)
    if open and first is not None and first == last and problem.space.shape[0] > 1:
        raise InputError("a route that ends where it starts is not open; leave out --open")
    route = tsp(
        problem.args[0],
        start=first,
        end=last,
        closed=closed,
        coordinates=problem.coordinates,
        names=problem.names,
        name=problem.name,
        optimum=problem.optimum if closed else None,
    )
    rows = {"from": first, "to": last}
    ends = [f"{word} {_named(problem, row)}" for word, row in rows.items() if row is not None]
    described = " ".join(["a round trip" if closed else "an open route", *ends])
    return noted(route.replace(_origin=problem._origin, reading=problem.reading), described)


def _place(problem: TourProblem, option: str, given: Any) -> int | None:
    """A name wins over a row, unless it is given as an int."""
    if given is None:
        return None
    names, (size,), text = problem.names or (), problem.space.shape, str(given).strip()
    for spelled in () if isinstance(given, int | np.integer) else (str, str.casefold):
        rows = [row for row, name in enumerate(names) if spelled(name) == spelled(text)]
        if len(rows) == 1:
            return rows[0]
        if rows:
            raise InputError(
                f"--{option}: rows {rows[0] + 1} and {rows[1] + 1} are both called {quoted(text)}; "
                "give the row"
            )
    if text.isascii() and text.isdecimal() and len(text) < 10 and 1 <= int(text) <= size:
        return int(text) - 1
    close = difflib.get_close_matches(text, names, 1)
    advice = f"; did you mean {quoted(close[0])}?" if close else ""
    kinds = "the name of a place or " * bool(names) + f"a row from 1 to {size}"
    raise InputError(f"{option_name(option)} must be {kinds}, not {quoted(text)}{advice}")


def _named(problem: TourProblem, row: int) -> str:
    return f"{problem.names[row]} (row {row + 1})" if problem.names else f"row {row + 1}"
