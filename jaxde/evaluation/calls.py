"""Calling a host function on the rows of a generation, of which any may fail."""

import contextlib
import dataclasses
import logging
import reprlib
from collections.abc import Generator
from typing import Any

import jax
import numpy as np

from jaxde.arrays import PyTree
from jaxde.choices import has_objects, presented
from jaxde.evaluation import tasks
from jaxde.evaluation.host import Host
from jaxde.evaluation.tasks import Raised, Task
from jaxde.space import as_listed

_LONGEST_MESSAGE = 200
_BRIEFLY = reprlib.Repr()
_BRIEFLY.maxlist = _BRIEFLY.maxtuple = _BRIEFLY.maxdict = 30
_BRIEFLY.maxstring = _BRIEFLY.maxother = 80


@dataclasses.dataclass
class Calls:
    """What went wrong in one generation: the rows that were skipped, and what ends the job."""

    failures: dict[int, str] = dataclasses.field(default_factory=dict)
    error: BaseException | None = None
    quiet: bool = False

    def fail(self, host: Host, role: str, rows: list[int], design: PyTree, error: Any) -> bool:
        """Note a failure. Returns whether the other calls go on."""
        place = f"the {role} failed for x = {_BRIEFLY.repr(jax.tree.map(_plain, design))}"
        if host.on_error == "raise":
            error.add_note(f"jaxde: {place}")
            self.error = self.error or error
            return False
        message = " ".join(f"{type(error).__name__}: {error}".split())[:_LONGEST_MESSAGE]
        self.failures |= dict.fromkeys(rows, message)
        if not self.quiet:  # Lest a slip in the function go unseen for hours.
            logging.getLogger("jaxde").warning("%s: %s. Such designs are skipped.", place, message)
            self.quiet = True
        return True


def call_on_rows(
    host: Host,
    answers: Any,
    listed: dict[str, np.ndarray],
    wanted: np.ndarray,
    args: tuple[Any, ...],
    keys: np.ndarray | None,
    calls: Calls,
) -> None:
    """Fill in the `Answers` for the `wanted` rows. The function gets copies."""
    rows = np.flatnonzero(wanted).tolist()
    picks: list[Any] = rows
    if host.vectorized and rows:
        picks = [share.tolist() for share in np.array_split(rows, min(host.workers, len(rows)))]
    x = _exactly(answers.x, listed)
    try:
        while picks and not isinstance(calls.error, KeyboardInterrupt):
            again: list[Any] = []
            with contextlib.closing(_answers(host, args, _tasks(x, keys, picks))) as coming:
                for number, answer in coming:
                    pick = picks[number]
                    error = answer.error if isinstance(answer, Raised) else None
                    if error is None and (error := answers.take(pick, answer)) is None:
                        continue
                    if host.on_error == "skip" and np.size(pick) > 1:
                        again += [[row] for row in pick]  # To find the ones at fault.
                        continue
                    design = _tasks(x, None, [pick])[0][0]
                    if not calls.fail(host, answers.role, np.ravel(pick).tolist(), design, error):
                        return
            picks = again
    except (KeyboardInterrupt, SystemExit) as error:
        calls.error = error


def _answers(host: Host, args: tuple[Any, ...], wanted: list[Task]) -> Generator[tuple[int, Any]]:
    if host.workers == 1 and host.timeout is None:
        return ((n, tasks.call(host.function, args, task)) for n, task in enumerate(wanted))
    from jaxde.evaluation.workers import answers_of_workers

    return answers_of_workers(host, args, wanted)


def _tasks(x: PyTree, keys: np.ndarray | None, picks: list[Any]) -> list[Task]:
    structure: Any = jax.tree.structure(x)
    columns = ([leaf[pick] for pick in picks] for leaf in map(np.array, jax.tree.leaves(x)))
    designs = map(structure.unflatten, zip(*columns, strict=True))
    designs = map(presented, designs) if has_objects(x) else designs
    keywords = ({} if keys is None else {"key": keys[pick]} for pick in picks)
    return list(zip(designs, keywords, strict=True))


def _exactly(x: PyTree, listed: dict[str, np.ndarray]) -> PyTree:
    """With the numbers of each `Ordinal` as they were listed, where float32 has rounded them."""

    def exact(path: Any, leaf: np.ndarray) -> np.ndarray:
        values = listed.get(jax.tree_util.keystr(path))
        return leaf if values is None else as_listed(leaf, values)

    return jax.tree.map_with_path(exact, x) if listed else x


def _plain(leaf: Any) -> Any:
    return leaf.tolist() if isinstance(leaf, np.ndarray | np.generic) else leaf
