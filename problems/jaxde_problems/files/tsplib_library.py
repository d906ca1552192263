"""The known instances of TSPLIB: their optima, how to recognise them and where to get them."""

import csv
import functools
import hashlib
import os
from importlib import resources
from pathlib import Path
from typing import NamedTuple

import numpy as np

from jaxde_problems.errors import InputError, flag
from jaxde_problems.files.text import Text

FOLDER_VARIABLE = "JAXDE_DATA_DIR"
MIRROR = (
    "https://raw.githubusercontent.com/rhgrant10/tsplib95/"
    "57e73472ac2bdf64562b0c1cafa058395591da0a/archives/problems"
)

# Instances whose checksums are not on record: by name, metric and size, their optima and the
# coordinates of their last four cities.
_SAMPLES = {
    ("brd14051", "EUC_2D", 14051): (469385, [8549, 3758, 8553, 4020, 8555, 3811, 8555, 4116]),
    ("d15112", "EUC_2D", 15112): (1573084, [5411, 7300, 12701, 12787, 13883, 10193, 13139, 9322]),
    ("d18512", "EUC_2D", 18512): (645238, [9143, 6779, 9158, 6901, 9166, 6932, 9176, 6953]),
    ("pla7397", "CEIL_2D", 7397): (
        23260728,
        [569450, 16000, 569450, 18000, 569450, 20000, 569450, 22000],
    ),
    ("rl11849", "EUC_2D", 11849): (923288, [18832, 4180, 11056, 7656, 10000, 9504, 2603, 4202]),
}


class Instance(NamedTuple):
    name: str
    kind: str
    cities: int
    optimum: int
    sha256: str

    @property
    def file(self) -> str:
        return f"{self.name}.{self.kind}"


@functools.cache
def instances() -> tuple[Instance, ...]:
    index = resources.files(__package__).joinpath("tsplib_index.csv").read_text("ascii")
    rows = csv.reader(index.splitlines()[1:])
    return tuple(
        Instance(Path(file).stem, Path(file).suffix[1:], int(cities), int(optimum), sha256)
        for file, cities, optimum, sha256 in rows
    )


def identify(text: Text) -> Instance | None:
    """The instance that a file is, by its content: an edited copy keeps its NAME."""
    digests = set()
    for newline in ("\n", "\r\n"):
        digest = hashlib.sha256(newline.join(text.lines).rstrip("\r\n").encode(errors="replace"))
        # Editors trim the blank lines with which some originals end.
        for _ in range(20):
            digests.add(digest.hexdigest())
            digest.update(newline.encode())
    return next((instance for instance in instances() if instance.sha256 in digests), None)


def optimum_by_sample(name: str, metric: str, points: np.ndarray | None) -> int | None:
    if points is None or (known := _SAMPLES.get((name.lower(), metric, len(points)))) is None:
        return None
    return known[0] if points[-4:].ravel().tolist() == known[1] else None


def locate(instance: Instance, data_dir: str | os.PathLike[str] | None) -> Path:
    """The file in the user's folder if one is named, else in the cache."""
    folder = data_dir or os.environ.get(FOLDER_VARIABLE)
    if not folder:
        return _download(instance)
    root = Path(folder).expanduser()
    wanted = (instance.file.lower(), instance.file.lower() + ".gz")
    for pattern in ("*", "*/*"):
        for path in sorted(root.glob(pattern)):
            if path.name.lower() in wanted:
                return path
    source = "--data-dir" if data_dir else FOLDER_VARIABLE
    raise InputError(
        f"{instance.file} is not in {root}; put it there, or leave out {source} to download it"
    )


def _download(instance: Instance) -> Path:
    import pooch  # Slow to import, and seldom needed.

    cache = Path(pooch.os_cache("jaxde"))
    address = f"{MIRROR}/{instance.kind}/{instance.file}"
    try:
        return Path(pooch.retrieve(address, f"sha256:{instance.sha256}", instance.file, cache))
    except (OSError, ValueError) as error:
        cause = "wrong checksum" if "SHA256" in str(error) else type(error).__name__
        raise InputError(
            f"cannot download {address} ({cause}); put {instance.file} in {cache}, or name its "
            f"folder with {flag('data_dir', 'FOLDER')} or {FOLDER_VARIABLE}"
        ) from error
