"""An error shows the user's own lines, and not the engine between them."""

import dis
import os
import sys
from types import TracebackType

from jaxde.checks import package_of

_ENGINE = {"jaxde", "jax", "contextlib", "concurrent"}
_LIBRARIES = {"numpy", "optax", *sys.stdlib_module_names}


def shorten(error: BaseException) -> None:
    """An error that neither the user's code nor a check of jaxde's raised keeps all its frames."""
    steps, step = [], error.__traceback__
    while step is not None:
        steps.append(step)
        step = step.tb_next
    if not steps or os.environ.get("JAXDE_TRACEBACK"):
        return
    explained = _is_a_check(steps[-1]) and not isinstance(error, AssertionError)
    kept = None
    for step in reversed(steps):
        package = package_of(step.tb_frame)
        explained = explained or package not in _ENGINE | _LIBRARIES
        if not (explained and package in _ENGINE):
            kept = TracebackType(kept, step.tb_frame, step.tb_lasti, step.tb_lineno)
    error.__traceback__ = kept


def _is_a_check(step: TracebackType) -> bool:
    raised = dis.opname[step.tb_frame.f_code.co_code[step.tb_lasti]] == "RAISE_VARARGS"
    return raised and package_of(step.tb_frame) == "jaxde"
