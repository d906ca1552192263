"""An assignment problem from two tables: the flows between items, and the distances of sites."""

from pathlib import Path
from typing import Any

import numpy as np

from jaxde import Permutation, Problem
from jaxde_problems import limits
from jaxde_problems.combinatorial.orderings import qap
from jaxde_problems.errors import InputError, counted, option_name
from jaxde_problems.files.formats import read_problem
from jaxde_problems.files.reading import noted
from jaxde_problems.files.source import MATRIX_KINDS


def read_assignment(flows: Path, distances: Path, /, **options: Any) -> Problem:
    """The options are for both files. Sites may also be given by their coordinates."""
    if (kind := options.pop("kind", None)) not in (None, "qap", *MATRIX_KINDS):
        raise InputError(f"with {option_name('distances')}, the flows are a matrix, not {kind!r}")
    items, sites = _flows(flows, options), read_problem(distances, **options)
    if not hasattr(sites, "coordinates"):
        raise InputError(f"{distances} holds no places or distances")
    first, second = (np.asarray(own.args[0]) for own in (items, sites))
    if len(first) != len(second):
        raise InputError(
            f"{flows} has {counted(len(first), 'item')} and {distances} has "
            f"{counted(len(second), 'site')}; give a spare site an item whose flows are 0"
        )
    if len(first) > limits.MAX_ASSIGNED:
        raise InputError(f"{flows} has more items than the limit of {limits.MAX_ASSIGNED:,}")
    for path, matrix in ((flows, first), (distances, second)):
        if not np.isfinite(matrix).all():
            raise InputError(f"{path}: an assignment needs finite numbers; use a large one for inf")
    problem = qap(first, second, name=items.name)
    if (names := getattr(sites, "names", None)) and len({*names}) == len(names):
        problem = problem.replace(space=Permutation(names))
    return noted(
        problem,
        f"{counted(len(first), 'item')} to assign, and a design lists their sites in turn",
        f"flows: {items.reading}",
        f"distances: {sites.reading}",
    )


def _flows(path: Path, options: dict[str, Any]) -> Problem:
    """A flow of 0 is common, so zeros pad no triangle here."""
    try:
        return read_problem(path, **options, kind="square")
    except InputError:
        return read_problem(path, **options, kind="matrix")
