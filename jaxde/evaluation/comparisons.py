"""A `Categorical` is an index, so `x["metal"] == "brass"` is false, and nothing would say so.

No array can tell that it was compared with a string, so the function's bytecode is read.
"""

import dis
import functools
import inspect
from collections.abc import Iterator
from types import CodeType
from typing import Any

from jaxde.checks import warn
from jaxde.evaluation.host import unwrapped
from jaxde.problem import Problem
from jaxde.space import Categorical


def warn_of_compared_labels(problem: Problem) -> None:
    if not isinstance(problem.space, dict):
        return
    for function in (problem.objective, problem.constraints, problem.equalities, problem.repair):
        code = getattr(function := unwrapped(function), "__code__", None)
        first = int(inspect.ismethod(function))
        if not isinstance(code, CodeType) or code.co_argcount <= first:
            continue
        for key, text in _comparisons(code, design := code.co_varnames[first]):
            variable = problem.space.get(key)
            if isinstance(variable, Categorical) and text in variable.labels:
                warn(
                    f"{design}[{key!r}] is the index of a label, and so never equals {text!r}; "
                    "to get the label itself, declare it with jaxde.Choice, not Categorical"
                )


@functools.lru_cache(maxsize=64)
def _comparisons(code: CodeType, design: str) -> list[tuple[Any, str]]:
    """The key and the text of each `design[key] == text` or `design[key] in texts`."""
    steps = [step for step in dis.get_instructions(code) if step.opname != "EXTENDED_ARG"]
    if any("STORE" in step.opname and design in _strings(step.argval) for step in steps):
        return []
    found = []
    for load, key, index, text, test in zip(*(steps[n:] for n in range(5)), strict=False):
        loads = load.opname.startswith("LOAD") and [*_strings(load.argval)][-1:] == [design]
        indexes = index.opname == "BINARY_SUBSCR" or index.argrepr == "[]"
        constants = key.opname == text.opname == "LOAD_CONST"
        if loads and indexes and constants and test.opname in ("COMPARE_OP", "CONTAINS_OP"):
            found += [(key.argval, own) for own in _strings(text.argval)]
    inner = (own for own in code.co_consts if design in getattr(own, "co_freevars", ()))
    return found + [pair for own in inner for pair in _comparisons(own, design)]


def _strings(constant: Any) -> Iterator[str]:
    several = isinstance(constant, tuple | frozenset)
    return (item for item in (constant if several else [constant]) if isinstance(item, str))
