"""Results and studies in files that open again, whole."""

import contextlib
import json
from typing import Any

import jax
import numpy as np

from jaxde.arrays import PyTree
from jaxde.checks import require_choice
from jaxde.choices import Chosen, Options, holds_objects, indices
from jaxde.evaluation.log import Evaluations
from jaxde.search.base_result import BaseResult
from jaxde.search.fits.fit import Fit
from jaxde.search.fronts.front import Front
from jaxde.search.optimality import Optimality
from jaxde.search.result import Result
from jaxde.search.status import Status
from jaxde.search.view import View
from jaxde.space import Choice, as_space, is_variable
from jaxde.storage.files import (
    Arrays,
    FilePath,
    StorageError,
    named_arrays,
    read_arrays,
    write_arrays,
)
from jaxde.storage.outline import (
    branch_outline,
    from_json,
    from_outline,
    outline_of,
    to_json,
    with_branches,
)
from jaxde.storage.plain import plain
from jaxde.storage.recipe import Description
from jaxde.storage.saved import Saved
from jaxde.storage.version_2 import composition
from jaxde.study.study import Study

# Listed, not read from the class: they are the file format.
_OPTIONAL = ("aux", "observed", "failures", "standard_error", "gradient_evaluations")
_FIELDS = (
    "fun",
    "feasible",
    "violation",
    "evaluations",
    "generations",
    "restarts",
    "moves",
    "status",
    "history",
    "history_evaluations",
)
_FIT_OPTIONAL = (*_OPTIONAL, "residuals", "x_error", "at_bound", "covariance")
_FRONT_OPTIONAL = ("aux", "observed", "failures")
_FRONT_FIELDS = (*(name for name in _FIELDS if name != "restarts"), "valid")
_WITH_DESIGNS: dict[str, Any] = {"population": View, "evaluated": Evaluations}


def save(path: FilePath, source: BaseResult | Study) -> None:
    """Write a Result, a Front or a Study, with its settings, seed and versions, in one step."""
    arrays: Arrays = {}
    if isinstance(source, BaseResult):
        write_arrays(path, "result", _pack(source, "", arrays), arrays)
        return
    if not isinstance(source, Study):
        raise TypeError(
            f"save takes a path and a Result, Front or Study, not a {type(source).__name__}"
        )
    cells = [(p, a, result) for p, row in source.results.items() for a, result in row.items()]
    header = {
        "cells": [
            {"problem": problem, "algorithm": algorithm, **_pack(result, f"{number}.", arrays)}
            for number, (problem, algorithm, result) in enumerate(cells)
        ],
        "targets": source.targets,
        "success_gap": source.success_gap,
        "stopped": source.stopped,
        "references": source._given_references,
    }
    write_arrays(path, "study", header, arrays)


def load(path: FilePath, *, like: PyTree = None) -> Any:
    """The Result, Front or Study in a file. Its arrays are NumPy's, so float64 stays float64.

    In `x`, dicts, lists and tuples come back as they were, and other nodes as dicts; an option
    that is no plain data comes back as its name. To get those back too, pass the space as `like`;
    for a study, a dict of spaces by problem.
    """
    header, arrays = read_arrays(path, "result", "study")
    try:
        if header["format"] == "jaxde result":
            return _unpack(path, header, "", arrays, like)
        results: dict[str, dict[str, BaseResult]] = {}
        for problem in like or {}:
            require_choice("a name in like", problem, {c["problem"]: 0 for c in header["cells"]})
        for number, cell in enumerate(header["cells"]):
            result = _unpack(path, cell, f"{number}.", arrays, (like or {}).get(cell["problem"]))
            results.setdefault(cell["problem"], {})[cell["algorithm"]] = result
        return Study(
            results,
            targets=header["targets"],
            success_gap=header["success_gap"],
            stopped=header["stopped"] and Status(header["stopped"]),
            references=header.get("references"),
        )
    except KeyError as error:
        raise StorageError(f"{path} is damaged: it lacks {error}") from None


def _format(maximize: Any, fit: bool) -> tuple[Any, tuple[str, ...], tuple[str, ...], Any]:
    """The class, its arrays, its trees and its sense. A front has a sense for each objective."""
    if isinstance(maximize, list | tuple):
        return Front, _FRONT_FIELDS, _FRONT_OPTIONAL, tuple(maximize)
    if fit:
        return Fit, _FIELDS, _FIT_OPTIONAL, False
    return Result, _FIELDS, _OPTIONAL, bool(maximize)


def _pack(result: BaseResult, prefix: str, arrays: Arrays) -> dict[str, Any]:
    _, required, optional, maximize = _format(result.maximize, isinstance(result, Fit))
    arrays |= {prefix + field: np.asarray(getattr(result, field)) for field in required}
    trees = {name: getattr(result, name) for name in optional}
    trees["x"] = indices(result._design)
    header = {"maximize": maximize, "settings": result.settings}
    if isinstance(result, Fit):
        header["reals"] = result.reals
    header["options"] = {
        jax.tree_util.keystr(path): to_json(jax.tree.map(plain, node.options.values))
        for path, node in jax.tree.leaves_with_path(result._design, holds_objects)
        if isinstance(node, Chosen)
    }
    if branches := branch_outline(result._design):
        header["branches"] = branches
    for name in _WITH_DESIGNS:
        if (rows := getattr(result, name)) is not None:
            fields = {key: value for key, value in vars(rows).items() if key != "settings"}
            trees |= {f"{name}_x": indices(fields.pop("x")), name: fields}
    if optimality := getattr(result, "optimality", None):
        trees["optimality"] = dict(vars(optimality))
    if result.state is not None:
        trees["state"], header["state_header"] = result.state.arrays, result.state.text
    for name, tree in trees.items():
        arrays |= named_arrays(tree, prefix + name)
    return header | {name: outline_of(tree) for name, tree in trees.items()}


def _unpack(
    path: FilePath, header: dict[str, Any], prefix: str, arrays: Arrays, like: PyTree
) -> BaseResult:
    options = {path: Options(from_json(own)) for path, own in header.get("options", {}).items()}
    like = as_space(like)
    for place, variable in jax.tree.leaves_with_path(like, is_variable):
        if isinstance(variable, Choice):
            options[jax.tree_util.keystr(place)] = variable.options

    def tree(name: str) -> PyTree:
        return from_outline(header.get(name), lambda path: arrays[prefix + name + path])

    def designs(name: str) -> PyTree:
        paths = from_outline(header[name], str)
        if like is not None:
            saved = sorted(jax.tree.leaves(paths))
            paths = jax.tree.map_with_path(
                lambda p, _: jax.tree_util.keystr(p), like, is_leaf=is_variable
            )
            if (wanted := sorted(jax.tree.leaves(paths))) != saved:
                raise ValueError(f"like has the variables {wanted}, but the file has {saved}")

        def variable(path: str) -> PyTree:
            values = arrays[prefix + name + path]
            return Chosen(values, options[path]) if path in options else values

        x = jax.tree.map(variable, paths)
        return x if like is not None else with_branches(x, header.get("branches", {}))

    settings = _with_strategy(header["settings"])
    outcome, required, optional, maximize = _format(header["maximize"], "reals" in header)
    fields: dict[str, Any] = {field: arrays[prefix + field] for field in required}
    fields |= {name: tree(name) for name in optional} | {"x": designs("x")}
    for name, kind in _WITH_DESIGNS.items():
        if name in header:
            fields[name] = kind(x=designs(f"{name}_x"), **tree(name))
    if "reals" in header:
        fields["reals"] = tuple(header["reals"])
    if "optimality" in header:
        fields["optimality"] = Optimality(**tree("optimality"))
    if "evaluated" in fields:
        fields["evaluated"] = fields["evaluated"].replace(settings=settings)
    if "state" in header:
        fields["state"] = Saved.from_file(path, json.loads(header["state_header"]), tree("state"))
    return outcome(maximize=maximize, settings=settings, **fields)


def _with_strategy(settings: dict[str, Any] | None) -> dict[str, Any] | None:
    """For `result.algorithm`. Before format 3, settings had only the first method."""
    if not settings or not isinstance(settings.get("algorithm"), dict):
        return settings
    if "strategy" not in settings:
        with contextlib.suppress(KeyError):  # Settings may be a user's own.
            made = composition(settings["algorithm"], settings, settings["max_evaluations"])
            return settings | {"strategy": Description(made["strategy"])}
        return settings
    return settings | {"strategy": Description(settings["strategy"])}
