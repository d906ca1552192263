"""All that a campaign has asked and been told, and its file.

It holds no state of a strategy, which is made again by replaying it. So it outlives any change to
the algorithm or the budget.
"""

from typing import Any, NamedTuple

import numpy as np

from jaxde.arrays import PyTree, join_rows
from jaxde.evaluation.journal import Entry
from jaxde.evaluation.parsing import Answer
from jaxde.storage.files import (
    FilePath,
    StorageError,
    fill_tree,
    named_arrays,
    read_arrays,
    write_arrays,
)
from jaxde.storage.journals import entries_from, line_of
from jaxde.storage.outline import from_outline, outline_of


class Told(NamedTuple):
    """The answer for a trial, or why it failed. `asked` trials had gone out when it came."""

    trial: int
    asked: int
    answer: Answer | str


class History(NamedTuple):
    """`x` has a row for each trial, in the engine's form, as has `known_x` for each old result."""

    x: PyTree
    told: tuple[Told, ...] = ()
    known_x: PyTree = None
    known: PyTree = None
    x0: PyTree = None

    def with_trial(self, x: PyTree) -> "History":
        return self._replace(x=join_rows(self.x, x))


def write_campaign(path: FilePath, settings: dict[str, Any], history: History) -> None:
    lines = b"".join(
        line_of(Entry(told.trial, "objective", b"", told.answer)) for told in history.told
    )
    arrays = named_arrays(history.x, "x") | named_arrays(history.known_x, "known_x")
    arrays |= named_arrays(history.known, "known") | named_arrays(history.x0, "x0")
    arrays["answers"] = np.frombuffer(lines, np.uint8)
    arrays["asked"] = np.array([told.asked for told in history.told], np.int64)
    write_arrays(
        path, "campaign", {"settings": settings, "known": outline_of(history.known)}, arrays
    )


def read_settings(path: FilePath) -> dict[str, Any]:
    return read_arrays(path, "campaign")[0]["settings"]


def read_history(path: FilePath, like: PyTree) -> History:
    """`like` has the structure of the designs."""
    header, arrays = read_arrays(path, "campaign")
    try:
        entries = zip(
            entries_from(arrays["answers"].tobytes().splitlines()),
            arrays["asked"].tolist(),
            strict=True,
        )
        told = tuple(Told(entry.run, asked, entry.answer) for entry, asked in entries)
        known = from_outline(header["known"], lambda name: arrays["known" + name])
        known_x = known and fill_tree(like, arrays, "known_x")
        x0 = fill_tree(like, arrays, "x0") if any(n.startswith("x0") for n in arrays) else None
        return History(fill_tree(like, arrays, "x"), told, known_x, known, x0)
    except (KeyError, ValueError) as error:
        raise StorageError(f"{path} is damaged ({error})") from None
