"""Files of named arrays under a JSON header: NumPy's .npz, with no pickle, written atomically."""

import contextlib
import json
import os
import uuid
import zipfile
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import IO, Any

import jax
import numpy as np

from jaxde.arrays import PyTree, as_array

FilePath = str | os.PathLike[str]
Arrays = dict[str, np.ndarray]
VERSION = 3


class StorageError(ValueError):
    """A saved file is damaged, or is not the one that is needed. It is left as it is."""


@contextlib.contextmanager
def replacing(path: FilePath) -> Iterator[IO[bytes]]:
    """A file that takes the place of `path` only once it is whole and on disk."""
    if os.path.exists(path) and not os.path.isfile(path):
        with open(path, "wb") as stream:  # A pipe or a device must not be replaced.
            yield stream
        return
    path = Path(os.path.realpath(path))
    if not path.parent.is_dir():
        raise FileNotFoundError(f"cannot write {path}: its folder does not exist")
    with _draft(path) as (draft, file):
        try:
            with file:
                yield file
                file.flush()
                os.fsync(file.fileno())
            draft.replace(path)
        except BaseException:
            draft.unlink(missing_ok=True)
            raise


@contextlib.contextmanager
def _draft(path: Path) -> Iterator[tuple[Path, IO[bytes]]]:
    """Unless another writer has it, one name serves, so that kills leave one stray file."""
    draft = path.with_name(f".{path.name}.partial")
    with contextlib.ExitStack() as held:
        try:
            import fcntl

            lock = held.enter_context(draft.open("ab"))
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            ours = os.path.samestat(os.fstat(lock.fileno()), draft.stat())
        except (ImportError, OSError):
            ours = False
        draft = draft if ours else draft.with_suffix(f".{uuid.uuid4().hex}.partial")
        yield draft, draft.open("wb")


def write_arrays(path: FilePath, kind: str, header: Mapping[str, Any], arrays: Arrays) -> None:
    text = json.dumps(
        {"format": f"jaxde {kind}", "version": VERSION, "arrays": list(arrays), **header}
    )
    numbered = {f"array_{number}": array for number, array in enumerate(arrays.values())}
    with replacing(path) as file:
        np.savez(
            file, allow_pickle=False, header=np.frombuffer(text.encode(), np.uint8), **numbered
        )


def read_arrays(path: FilePath, *kinds: str) -> tuple[dict[str, Any], Arrays]:
    """The header and arrays of a file of one of these kinds. The zip format checks each sum."""
    wanted = " or ".join(kinds)
    with open(path, "rb") as file:
        try:
            with zipfile.ZipFile(file) as archive:

                def member(name: str) -> np.ndarray:
                    with archive.open(f"{name}.npy") as stream:
                        array = np.lib.format.read_array(stream, allow_pickle=False)
                        if stream.read(1):
                            raise ValueError(f"{name} is longer than it says")
                        return array

                header = json.loads(member("header").tobytes())
                kind, version = header["format"].removeprefix("jaxde "), int(header["version"])
                names = header["arrays"] if version <= VERSION else []
                arrays = {name: member(f"array_{number}") for number, name in enumerate(names)}
        except Exception as error:  # Damage surfaces as nearly any kind of error.
            raise StorageError(f"{path} is damaged, or is not a jaxde {wanted} ({error})") from None
    if kind not in kinds:
        raise StorageError(f"{path} is a jaxde {kind}, not a {wanted}")
    if version > VERSION:
        raise StorageError(f"{path} has format version {version}; upgrade jaxde to read it")
    return header, arrays


def named_arrays(tree: PyTree, prefix: str) -> Arrays:
    leaves = jax.tree.leaves_with_path(tree)
    return {prefix + jax.tree_util.keystr(path): as_array(leaf) for path, leaf in leaves}


def fill_tree(like: PyTree, arrays: Arrays, prefix: str) -> PyTree:
    """The inverse of `named_arrays`. Raises KeyError for an array that is missing."""
    return jax.tree.map_with_path(lambda path, _: arrays[prefix + jax.tree_util.keystr(path)], like)
