"""Checkpoints and states of earlier format versions, brought up to date."""

from typing import Any

from jaxde.storage.files import Arrays, FilePath, StorageError
from jaxde.storage.version_1 import from_version_1
from jaxde.storage.version_2 import from_version_2

_STEPS = {1: from_version_1, 2: from_version_2}


def migrated(
    path: FilePath, header: dict[str, Any], arrays: Arrays
) -> tuple[dict[str, Any], Arrays]:
    header = {name: value for name, value in header.items() if name not in ("format", "arrays")}
    try:
        while step := _STEPS.get(header["version"]):
            header, arrays = step(header, arrays)
    except KeyError as error:
        raise StorageError(f"{path} is damaged: it lacks {error}") from None
    return header, arrays
