"""Calling a plain function, here or in a worker process, which need not import JAX for that."""

import contextlib
import copy
import os
import pickle
import threading
import traceback
from collections.abc import Callable
from typing import Any, NamedTuple

Task = tuple[Any, dict[str, Any]]
"""A design, or some rows of them, and the keywords for the call."""
Function = tuple[Callable[..., Any], tuple[Any, ...]]
"""With its args."""

# One for each function that a problem may have.
_MOST_LOADED = 5
_loaded: dict[str, Function] = {}
_loading = threading.Lock()
own: dict[tuple[int, str], Function] = {}
"""By process and token, the functions that threads of the caller's process take as they are."""


class Raised(NamedTuple):
    error: BaseException


class Pickled(NamedTuple):
    answer: bytes


def call(function: Callable[..., Any], args: tuple[Any, ...], task: Task) -> Any:
    try:
        return function(task[0], *args, **task[1])
    except Exception as error:
        return Raised(error)


def call_in_worker(token: str, payload: bytes | None, tasks: list[Task], serial: int) -> Any:
    """The answers of the function with this token, or None if the worker needs it as `payload`.

    Each is copied at once, as a simulator may hand back the same buffer each time. `serial` keeps
    an executor that remembers results from taking one call for another.
    """
    if (here := own.get((os.getpid(), token))) is not None:
        answers = (call(*here, task) for task in tasks)
        return [one if isinstance(one, Raised) else copy.deepcopy(one) for one in answers]
    try:
        function = _function(token, payload)
    except Exception as error:
        return _pickled_error(error)
    return function and [_pickled_answer(function, task) for task in tasks]


def _function(token: str, payload: bytes | None) -> Function | None:
    with _loading:
        if token in _loaded:
            _loaded[token] = _loaded.pop(token)
        elif payload is not None:
            _loaded[token] = pickle.loads(payload)
            if len(_loaded) > _MOST_LOADED:
                del _loaded[next(iter(_loaded))]
        return _loaded.get(token)


def _pickled_answer(function: Function, task: Task) -> Pickled:
    try:
        return _pickled(function[0](task[0], *function[1], **task[1]))
    except (Exception, SystemExit) as error:
        return _pickled_error(error)


def _pickled(answer: Any) -> Pickled:
    import cloudpickle

    return Pickled(cloudpickle.dumps(answer))


def _pickled_error(error: BaseException) -> Pickled:
    """As itself, if it survives the journey."""
    note = "In the worker process:\n" + "".join(traceback.format_exception(error)).rstrip()
    substitute = RuntimeError(f"{type(error).__name__}: {error}")
    with contextlib.suppress(Exception):
        if isinstance(error, Exception):
            substitute = pickle.loads(_pickled(error).answer)
    substitute.add_note(note)
    return _pickled(Raised(substitute))
