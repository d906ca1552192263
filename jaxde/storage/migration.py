"""Checkpoints and ask/tell states of format version 1, brought up to date."""

import re
from typing import Any

import numpy as np

from jaxde.algorithms.schedules import Schedule
from jaxde.search.record import history_marks
from jaxde.storage.files import VERSION, Arrays, FilePath, StorageError
from jaxde.storage.recipe import rebuilt

_SHRINKING = ("EigenSHADE", "JSO", "LSHADE", "LSRTDE")
_WITH_ARCHIVE = ("EigenSHADE", "JADE", "JSO", "LSHADE", "SHADE")
_RENAMED = {
    r"words": "key_data",
    r"watch\.within_tolerance": "parts['stopping']",
    r"watch": "parts['restarts']",
    r"epsilon\.level": "parts['epsilon'].first",
    r"epsilon": "parts['epsilon']",
    r"trusted_tours": "parts['local_search'].trusted",
    r"moves": "parts['local_search'].total",
}
_RENAMED_IN_MEMORY = {
    r"memory(\.shade)?\.archived": "memory.archive.count",
    r"memory(\.shade)?\.archive": "memory.archive.pool",
    r"memory\.shade": "memory",
    r"memory\.turned": "memory.rotated",
    r"memory\.shape\.covariance": "memory.covariance.matrix",
    r"memory\.shape": "memory.covariance",
}


def migrated(
    path: FilePath, header: dict[str, Any], arrays: Arrays
) -> tuple[dict[str, Any], Arrays]:
    header = {name: value for name, value in header.items() if name not in ("format", "arrays")}
    try:
        return _from_version_1(header, arrays) if header["version"] == 1 else (header, arrays)
    except KeyError as error:
        raise StorageError(f"{path} is damaged: it lacks {error}") from None


def _from_version_1(header: dict[str, Any], arrays: Arrays) -> tuple[dict[str, Any], Arrays]:
    identity = header["identity"] | {"observe": None, "has_aux": False}
    algorithm, most, reserved = map(identity.pop, ("algorithm", "max_evaluations", "polish"))
    name = algorithm["name"]
    algorithm |= {"EigenSHADE": {"batch": None}, "ThoroughSDE": {"name": "DE"}}.get(name, {})
    automatic = name in ("EigenSHADE", "ThoroughSDE")
    recipe = {"algorithm": algorithm, "automatic": automatic, "complete": automatic}
    recipe |= {n: identity.pop(n) for n in ("restarts", "epsilon", "local_search", "history_size")}
    recipe["polish"] = reserved > 0

    schedule = Schedule.constant(algorithm["population_size"], most - reserved)
    if name in _SHRINKING:
        schedule = rebuilt(algorithm).schedule(most - reserved)
    state = {key[6:]: array for key, array in arrays.items() if key.startswith("state.")}
    arrays = {key: array for key, array in arrays.items() if key.startswith("finished.")}
    arrays["marks"] = history_marks(schedule, most, recipe["history_size"])
    if state:
        arrays |= {f"state.{key}": array for key, array in _state(state, name, schedule).items()}
    changes = {"version": VERSION, "max_evaluations": most, "recipe": recipe, "identity": identity}
    return header | changes | {"aux": None}, arrays


def _state(old: Arrays, algorithm: str, schedule: Schedule) -> Arrays:
    patterns = _RENAMED | (_RENAMED_IN_MEMORY if algorithm in _WITH_ARCHIVE else {})

    def renamed(name: str) -> str:
        for pattern, replacement in patterns.items():
            if found := re.match(rf"{pattern}\b", name):
                return replacement + name[found.end() :]
        return name

    zero = np.zeros_like(old["evaluations"])
    new = {
        "size": zero + schedule.size_at(old["evaluations"]),
        "parts['stopping']": zero,
        "parts['restarts'].due": zero.astype(bool),
        "parts['local_search'].pending": np.zeros(old["fitness.value"].shape, np.int32),
        "unfinished.count": zero,
    }
    new |= {renamed(name): array for name, array in old.items()}
    new |= {
        f"unfinished.{name}": array for name, array in old.items() if name.startswith("fitness")
    }
    new |= {
        f"unfinished.unrepaired{n[6:]}": array for n, array in old.items() if n.startswith("trials")
    }
    if algorithm == "EigenSHADE":
        for stack, names in (
            ("means", "mean_f mean_cr turned_cr"),
            ("outcomes", "successes attempts"),
        ):
            new[f"memory.{stack}"] = np.stack([new[f"memory.{n}"] for n in names.split()], axis=-2)
    return new
