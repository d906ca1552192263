"""A job's output files: checked before it starts, and written when it ends."""

import os
import re
import tempfile
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from pathlib import Path
from typing import Any

from jaxde.cli.options import Outputs


def check_outputs(outputs: Outputs, targets: Sequence[str], **others: Path | None) -> None:
    """`others` are more files, by their flags."""
    from jaxde.study.exporting import writer

    exports = [("export", path) for path in outputs.export or ()]
    for _, path in exports:
        writer(path)
    named = [("save", outputs.save), *exports, *others.items()]
    files = [(flag, path) for flag, path in named if path is not None]
    for number, (flag, path) in enumerate(files):
        check_file(flag, path, targets)
        for other_flag, other in files[:number]:
            if _same(path, other):
                raise ValueError(f"--{other_flag} and --{flag} would both write {path}")


def check_file(flag: str, path: Path, inputs: Iterable[str]) -> None:
    for target in inputs:
        source = Path(os.path.expanduser(re.sub(r"(?<=\.py):\w*$", "", target)))
        by_name = re.fullmatch(re.escape(target) + r"\.a?tsp(\.gz)?", path.name, re.IGNORECASE)
        if path.exists() and (by_name or _same(path, source)):
            raise ValueError(f"--{flag} {path} would overwrite the input")
    if path.exists() and not path.is_file():
        raise ValueError(f"--{flag} needs a file, and {path} is not one")
    try:
        tempfile.TemporaryFile(dir=path.resolve().parent).close()
    except OSError as error:
        cause = "its folder does not exist" if isinstance(error, FileNotFoundError) else None
        raise ValueError(f"cannot write --{flag} {path}: {cause or error.strerror}") from None
    if path.exists() and not os.access(path, os.W_OK):
        raise ValueError(f"cannot write --{flag} {path}: it is read-only")


def deliver(
    source: Any, outputs: Outputs, text: Callable[[], str], *others: Callable[[], None]
) -> None:
    """Write every file and print the text. If one fails, the rest still happen."""
    from jaxde.study import export, save

    steps: list[Callable[[], None]] = [partial(save, outputs.save, source)] if outputs.save else []
    steps += [*others, lambda: print(text(), flush=True)]
    steps += [partial(export, path, source) for path in outputs.export or ()]
    errors = []
    for step in steps:
        try:
            step()
        except Exception as error:
            errors.append(error)
    if errors:
        raise errors[0]


def _same(first: Path, second: Path) -> bool:
    if first.exists() and second.exists():
        return first.samefile(second)
    return first.resolve() == second.resolve()
