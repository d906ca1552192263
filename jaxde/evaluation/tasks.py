"""Calling a plain function, here or in a worker process, which need not import JAX for that."""

import contextlib
import pickle
import traceback
from collections.abc import Callable
from typing import Any, NamedTuple

Task = tuple[Any, dict[str, Any]]
"""A design, or some rows of them, and the keywords for the call."""

_loaded: list[Any] = []


class Raised(NamedTuple):
    error: BaseException


def call(function: Callable[..., Any], args: tuple[Any, ...], task: Task) -> Any:
    try:
        return function(task[0], *args, **task[1])
    except Exception as error:
        return Raised(error)


def load(function_and_args: bytes) -> None:
    _loaded[:] = pickle.loads(function_and_args)


def call_loaded(tasks: list[Task]) -> list[bytes]:
    """Each answer is pickled at once, as a simulator may hand back the same buffer each time."""
    function, args = _loaded
    answers = []
    for design, keywords in tasks:
        try:
            answers.append(_pickled(function(design, *args, **keywords)))
        except (Exception, SystemExit) as error:
            answers.append(_pickled_error(error))
    return answers


def _pickled(answer: Any) -> bytes:
    import cloudpickle

    return cloudpickle.dumps(answer)


def _pickled_error(error: BaseException) -> bytes:
    """As itself, if it survives the journey."""
    note = "In the worker process:\n" + "".join(traceback.format_exception(error)).rstrip()
    substitute = RuntimeError(f"{type(error).__name__}: {error}")
    with contextlib.suppress(Exception):
        substitute = pickle.loads(_pickled(error)) if isinstance(error, Exception) else substitute
    substitute.add_note(note)
    return _pickled(Raised(substitute))
