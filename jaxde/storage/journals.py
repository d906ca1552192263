"""Beside a checkpoint, a line of JSON for each call of a host function that has ended since."""

import base64
import contextlib
import json
import os
import time
from collections.abc import Iterable
from pathlib import Path
from typing import IO, Any

import jax
import numpy as np

from jaxde.evaluation.journal import Entry
from jaxde.evaluation.parsing import Answer
from jaxde.evaluation.simplifying import simplified
from jaxde.storage.files import StorageError
from jaxde.storage.outline import from_json, to_json

VERSION = 1
# A line is safe from a kill at once, and from a power cut if it came this long after the last.
_SYNC_SECONDS = 1.0


class JournalFile:
    """Its first line names the save that it follows, so that a stale one is never read."""

    def __init__(self, checkpoint: Path):
        self.path = checkpoint.with_name(f"{checkpoint.name}.journal")
        self._file: IO[bytes] | None = None
        self._save, self._synced = "", 0.0

    def read(self, save: str) -> list[Entry]:
        """A line that a kill has cut short is passed over."""
        lines = self.path.read_bytes().split(b"\n")[:-1] if self.path.exists() else []
        try:
            header: Any = json.loads(lines[0]) if lines else {"save": None, "version": VERSION}
            if header["version"] <= VERSION:
                return entries_from(lines[1:]) if header["save"] == save else []
        except (ValueError, TypeError, KeyError, IndexError) as error:
            raise StorageError(
                f"{self.path} is damaged ({error}); delete it, and the job goes on from its "
                "checkpoint, making the calls since then again"
            ) from None
        raise StorageError(f"{self.path} has format version {header['version']}; upgrade jaxde")

    def begin(self, save: str) -> None:
        """The checkpoint now has all that went before."""
        self.close()
        self._save = save
        self.path.unlink(missing_ok=True)

    def write(self, entry: Entry) -> None:
        if self._file is None:
            self._file = self.path.open("wb")
            header = {"format": "jaxde journal", "version": VERSION, "save": self._save}
            self._file.write(json.dumps(header).encode() + b"\n")
        self._file.write(line_of(entry))
        self._file.flush()
        if time.monotonic() > self._synced + _SYNC_SECONDS:
            os.fsync(self._file.fileno())
            self._synced = time.monotonic()

    def close(self) -> None:
        if self._file is not None:
            with contextlib.suppress(OSError):  # What is left to write has failed before.
                self._file.close()
            self._file = None


def line_of(entry: Entry) -> bytes:
    arrays: list[Any] = []

    def number(_: Any, array: np.ndarray) -> int:
        arrays.append([array.dtype.name, array.shape, _text(array.tobytes())])
        return len(arrays) - 1

    def plain(answer: Answer) -> Any:
        return answer.values, answer.trees, {k: plain(own) for k, own in answer.returned.items()}

    answer: Any = entry.answer
    outline = answer if isinstance(answer, str) else to_json(simplified(plain(answer), number))
    return (
        json.dumps([entry.run, entry.role, _text(entry.design), outline, arrays]).encode() + b"\n"
    )


def entries_from(lines: Iterable[bytes]) -> list[Entry]:
    return [_entry(*json.loads(line)) for line in lines]


def _entry(run: int, role: str, design: str, outline: Any, arrays: list[Any]) -> Entry:
    def array(number: int) -> np.ndarray:
        dtype, shape, text = arrays[number]
        return np.frombuffer(base64.b64decode(text), dtype).reshape(shape)

    def answer(values: np.ndarray, trees: Any, returned: dict[str, Any]) -> Answer:
        return Answer(values, trees, {name: answer(*own) for name, own in returned.items()})

    own = outline if isinstance(outline, str) else answer(*jax.tree.map(array, from_json(outline)))
    return Entry(run, role, base64.b64decode(design), own)


def _text(data: bytes) -> str:
    return base64.b64encode(data).decode()
