"""Which reader a data file needs, judged by its content."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

from jaxde import Problem
from jaxde_problems.errors import InputError, refuse_other_options
from jaxde_problems.files import knapsack_formats
from jaxde_problems.files.table_problems import read_table_problem
from jaxde_problems.files.text import Text, read_text
from jaxde_problems.files.tsplib import read_tsplib
from jaxde_problems.files.tsplib_syntax import is_tsplib


def read_problem(path: Path, /, encoding: str | None = None, **options: Any) -> Problem:
    text = read_text(path, encoding)
    what, reader, known = _format(text, options.get("kind"))
    if reader is knapsack_formats.read_plain_knapsack and options.get("kind") == "knapsack":
        del options["kind"]
    refuse_other_options(options, (*known, "encoding"), f"{what} {path}")
    try:
        return reader(text, **options)
    except InputError as error:
        if str(error).startswith(str(InputError(str(path)))):
            raise
        raise text.error(None, str(error)) from None


def _format(text: Text, kind: str | None) -> tuple[str, Callable[..., Problem], tuple[str, ...]]:
    if is_tsplib(text):
        return "the TSPLIB file", read_tsplib, ()
    if knapsack_formats.is_pisinger(text):
        return "the knapsack file", knapsack_formats.read_pisinger, ("instance", "capacity")
    if knapsack_formats.is_plain_knapsack(text, kind):
        return "the knapsack file", knapsack_formats.read_plain_knapsack, ("capacity",)
    return "the table", read_table_problem, ("kind", "capacity", "delimiter", "decimal")
