"""Keeping a second job off a checkpoint while the first one runs."""

import contextlib
import os
from collections.abc import Iterator
from pathlib import Path
from typing import IO

from jaxde.storage.files import StorageError


@contextlib.contextmanager
def claimed(path: Path, job: str) -> Iterator[None]:
    """A locked file beside it names the job. The lock ends with the process, however that ends."""
    real = Path(os.path.realpath(path))
    if not real.parent.is_dir():
        raise FileNotFoundError(f"cannot write {real}: its folder does not exist")
    lock = real.with_name(f".{real.name}.lock")
    with contextlib.ExitStack() as held:
        try:
            owner = _join(lock, job, held)
        except (ImportError, OSError) as error:  # Some systems have no locks, and disks fill up.
            if isinstance(error, PermissionError) and not os.access(real.parent, os.W_OK):
                raise PermissionError(f"cannot write {real}: its folder is read-only") from None
            owner = job
        if owner not in (job, ""):
            raise StorageError(f"{path} is in use by another job; give each job a file of its own")
        yield


def _join(lock: Path, job: str, held: contextlib.ExitStack) -> str:
    """Returns the job that has the lock. Copies of one job may share it."""
    import fcntl

    while True:
        file = held.enter_context(lock.open("a+b", buffering=0))
        first = _is_alone(file)
        if first:
            file.truncate(0)
            with contextlib.suppress(OSError):
                file.write(job.encode())
        fcntl.flock(file, fcntl.LOCK_SH)
        if _is_still(lock, file):
            held.callback(_leave, lock, file)
            file.seek(0)
            return job if first else file.read().decode()


def _leave(lock: Path, file: IO[bytes]) -> None:
    with contextlib.suppress(OSError):
        if _is_alone(file) and _is_still(lock, file):
            lock.unlink()


def _is_alone(file: IO[bytes]) -> bool:
    import fcntl

    try:
        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        return False
    return True


def _is_still(lock: Path, file: IO[bytes]) -> bool:
    """The last job to leave removes the file, perhaps just as another opens it."""
    try:
        return os.path.samestat(os.fstat(file.fileno()), lock.stat())
    except FileNotFoundError:
        return False
