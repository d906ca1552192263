"""Calling a plain function, here or in a worker process, which need not import JAX for that."""

import contextlib
import copy
import os
import pickle
import signal
import sys
import threading
import traceback
from collections.abc import Callable
from typing import Any, NamedTuple

Task = tuple[Any, dict[str, Any]]
"""A design, or some rows of them, and the keywords for the call."""


class Function(NamedTuple):
    """With its args, and the caller's setting for any JAX code in it."""

    function: Callable[..., Any]
    args: tuple[Any, ...]
    x64: bool

    def answer(self, task: Task) -> Any:
        with _precision(self.x64):
            return call(self.function, self.args, task)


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
    except SystemExit as error:
        if _is_from_signal(error):
            raise
        return Raised(error)


def begin_worker(path: list[str]) -> None:
    from loky import process_executor

    sys.path[:] = path
    # loky would take a model that the function loads for a leak, and replace the process.
    process_executor._MAX_MEMORY_LEAK_SIZE = sys.maxsize


def call_in_worker(
    token: str, payload: bytes | None, x64: bool, tasks: list[Task], serial: int
) -> Any:
    """The answers of the function with this token, or None if the worker needs it as `payload`.

    Each is copied at once, as a simulator may hand back the same buffer each time. `serial` keeps
    an executor that remembers results from taking one call for another.
    """
    if (here := own.get((os.getpid(), token))) is not None:
        answers = map(here.answer, tasks)
        return [one if isinstance(one, Raised) else copy.deepcopy(one) for one in answers]
    try:
        with _precision(x64, needed=x64 and b"jax._src" in (payload or b"")):
            function = _function(token, payload)
    except Exception as error:
        return _pickled_error(error)
    return function and [_pickled_answer(function, task) for task in tasks]


def _precision(x64: bool, needed: bool = False) -> contextlib.AbstractContextManager[Any]:
    if not (needed or "jax" in sys.modules):
        return contextlib.nullcontext()
    import jax

    return contextlib.nullcontext() if jax.enable_x64.value == x64 else jax.enable_x64(x64)


def _is_from_signal(error: SystemExit) -> bool:
    """A program's handler of SIGTERM often calls `sys.exit`, which is no failure of a design."""
    handlers = map(signal.getsignal, signal.valid_signals())
    codes = {getattr(getattr(own, "func", own), "__code__", None) for own in handlers}
    return any(frame.f_code in codes for frame, _ in traceback.walk_tb(error.__traceback__))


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
    if isinstance(answer := function.answer(task), Raised):
        return _pickled_error(answer.error)
    try:
        return _pickled(answer)
    except Exception as error:
        error.add_note("jaxde: a worker sends back what the function returns, so that must pickle.")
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
