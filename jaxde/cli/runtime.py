"""The process around a job: JAX's settings, and who may print."""

import atexit
import contextlib
import gc
import os
import sys
import tempfile
from collections.abc import Callable, Iterator
from typing import Any

import jaxde
from jaxde.cli.errors import one_line


def configure_jax() -> None:
    # Loading JAX and tracing make a million lasting objects, which need not be gone through.
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)
    import jax

    jax.config.update("jax_enable_x64", True)
    jax.config.update("jax_compilation_cache_dir", _cache_folder())
    # JAX keeps only programs that take a second to compile, and a job is several smaller ones.
    if "JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS" not in os.environ:
        jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)


def _cache_folder() -> str | None:
    """None if it cannot be written, since JAX would then warn about every program."""
    import platformdirs

    default = str(platformdirs.user_cache_path("jaxde") / "compiled")
    folder = os.environ.get("JAX_COMPILATION_CACHE_DIR", default)
    if "://" in folder:
        return folder
    try:
        os.makedirs(folder, mode=0o700, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        return None
    return folder


def despite_failure(kept: str, job: Callable[[], Any]) -> tuple[Any, Exception | None]:
    """What the job returns, or what its error has `kept` of it, and then that error."""
    try:
        return job(), None
    except Exception as error:
        so_far = getattr(error, kept, None)
        began = isinstance(so_far, jaxde.Result | jaxde.Front) and so_far.evaluations.any()
        if not (began or isinstance(so_far, jaxde.study.Study)):
            raise
        return so_far, error


@contextlib.contextmanager
def running_user_code() -> Iterator[None]:
    """Keeps stdout for the result: what an objective or a native library prints goes to stderr."""
    sys.stdout.flush()
    original = os.dup(1)
    os.dup2(2, 1)
    try:
        with contextlib.redirect_stdout(sys.stderr):
            yield
    except SystemExit as error:
        raise ValueError(one_line(error)) from error
    finally:
        os.dup2(original, 1)
        os.close(original)
