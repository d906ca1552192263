"""A problem that a user's Python file defines."""

import functools
import runpy
import sys
import traceback
from pathlib import Path
from typing import Any

from jaxde import Problem
from jaxde_problems.errors import InputError
from jaxde_problems.files.text import read_bytes


def read_python_problem(path: Path, name: str) -> Problem:
    """The Problem called `name`, or the one that the function of that name returns."""
    source = read_bytes(path)
    try:
        namespace = _run(path.resolve(), source)
        found = namespace.get(name)
        problem = found() if callable(found) else found
    except (Exception, SystemExit) as error:
        raise InputError(f"{path}{_place(error, path)}: {type(error).__name__}: {error}") from error

    if name not in namespace:
        problems = [key for key, value in namespace.items() if isinstance(value, Problem)]
        cause = f"{path} does not define {name!r}" if name else f"say which problem of {path}"
        raise InputError(f"{cause}; write {path}:{problems[0] if problems else 'NAME'}")
    if not isinstance(problem, Problem):
        raise InputError(f"{path}:{name} gives a {type(problem).__name__}, not a jaxde.Problem")
    return problem if problem.name else problem.replace(name=name)


@functools.lru_cache(maxsize=16)
def _run(path: Path, source: bytes) -> dict[str, Any]:
    """Run once for each `source`: new functions would have to be compiled again."""
    # Like any script, the file may import its neighbours.
    if str(path.parent) not in sys.path:
        sys.path.append(str(path.parent))
    return runpy.run_path(str(path))


def _place(error: BaseException, path: Path) -> str:
    frames = traceback.extract_tb(error.__traceback__)
    lines = [frame.lineno for frame in frames if frame.filename == str(path.resolve())]
    return f", line {lines[-1]}" if lines else ""
