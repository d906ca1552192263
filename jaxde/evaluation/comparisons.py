"""A `Categorical` is an index, so `x["metal"] == "brass"` is false, and nothing would say so.

No array can tell that it was compared with a string, so the function's bytecode is read.
"""

import dis
import functools
from collections.abc import Iterator
from types import CodeType
from typing import Any

import jax

from jaxde.checks import warn
from jaxde.evaluation.host import unwrapped
from jaxde.problem import Problem
from jaxde.space import Categorical, is_variable


def warn_of_compared_labels(problem: Problem) -> None:
    functions = problem.objective, problem.constraints, problem.equalities, problem.repair
    codes = [getattr(unwrapped(function), "__code__", None) for function in functions]
    for path, variable in jax.tree.leaves_with_path(problem.space, is_variable):
        if not (path and isinstance(variable, Categorical)):
            continue
        for key, text in (pair for code in codes if code for pair in _comparisons(code)):
            if key == getattr(path[-1], "key", None) and text in variable.labels:
                warn(
                    f"x[{key!r}] is the index of a label, and so never equals {text!r}; "
                    "to get the label itself, declare it with jaxde.Choice, not Categorical"
                )


@functools.lru_cache(maxsize=64)
def _comparisons(code: CodeType) -> list[tuple[str, str]]:
    """The two strings of each `something[key] == text` or `something[key] in texts`."""
    steps = [step for step in dis.get_instructions(code) if step.opname != "EXTENDED_ARG"]
    found = []
    for key, index, text, test in zip(steps, steps[1:], steps[2:], steps[3:], strict=False):
        indexes = index.opname == "BINARY_SUBSCR" or index.argrepr == "[]"
        constants = key.opname == text.opname == "LOAD_CONST"
        if indexes and constants and test.opname in ("COMPARE_OP", "CONTAINS_OP"):
            found += [(key.argval, own) for own in _strings(text.argval)]
    inner = (constant for constant in code.co_consts if isinstance(constant, CodeType))
    return found + [pair for own in inner for pair in _comparisons(own)]


def _strings(constant: Any) -> Iterator[str]:
    several = isinstance(constant, tuple | frozenset)
    return (item for item in (constant if several else [constant]) if isinstance(item, str))
