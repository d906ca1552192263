"""From format version 1 of checkpoints and ask/tell states to version 2."""

import re
from typing import Any

import numpy as np

from jaxde.algorithms.schedules import Schedule
from jaxde.search.record import history_marks
from jaxde.storage.files import Arrays
from jaxde.storage.recipe import rebuilt
from jaxde.storage.version_2 import renamed, under

_SHRINKING = ("JSO", "LSHADE", "LSRTDE")
_WITH_ARCHIVE = ("JADE", "JSO", "LSHADE", "SHADE")
_RENAMED = {
    r"words": "key_data",
    r"watch\.within_tolerance": "parts['stopping']",
    r"watch": "parts['restarts']",
    r"epsilon\.level": "parts['epsilon'].first",
    r"epsilon": "parts['epsilon']",
    r"trusted_tours": "parts['local_search'].trusted",
    r"moves": "parts['local_search'].total",
}
_ARCHIVE = {r"memory\.archived": "memory.archive.count", r"memory\.archive": "memory.archive.pool"}


def from_version_1(header: dict[str, Any], arrays: Arrays) -> tuple[dict[str, Any], Arrays]:
    identity = header["identity"] | {"observe": None, "has_aux": False}
    algorithm, most, reserved = map(identity.pop, ("algorithm", "max_evaluations", "polish"))
    name, budget, first = algorithm["name"], most - reserved, algorithm["population_size"]
    automatic = name in ("EigenSHADE", "ThoroughSDE")
    recipe = {
        "automatic": automatic,
        "complete": automatic,
        "polish": reserved > 0,
        "averaging": False,
    }
    recipe |= {n: identity.pop(n) for n in ("restarts", "epsilon", "local_search", "history_size")}
    marks = history_marks(Schedule.constant(first, most), most, recipe["history_size"])

    patterns = _RENAMED | (_ARCHIVE if name in _WITH_ARCHIVE else {})
    state = renamed(under("state.", arrays), {rf"{old}\b": new for old, new in patterns.items()})
    if name == "EigenSHADE":
        recipe["as_given"] = {"population_size": first}
        algorithm, state = _as_success_rate_de(algorithm, state, budget)
    elif name == "ThoroughSDE":
        algorithm["name"] = "DE"
    elif state and name in _SHRINKING:
        state["size"] = rebuilt(algorithm).schedule(budget).size_at(state["evaluations"])
    arrays = {key: array for key, array in arrays.items() if key.startswith("finished.")}
    if state:
        arrays |= {f"state.{key}": array for key, array in (_additions(state) | state).items()}
    recipe["algorithm"] = algorithm
    changes = {"version": 2, "max_evaluations": most, "recipe": recipe, "identity": identity}
    return header | changes | {"aux": None, "probed_with_improve": True}, arrays | {"marks": marks}


def _as_success_rate_de(
    old: dict[str, Any], state: Arrays, budget: int
) -> tuple[dict[str, Any], Arrays]:
    """SuccessRateDE takes over EigenSHADE's members and their trials, and learns afresh."""
    spent, until = state["evaluations"].min() if state else 0, 0
    for size, share in old["steps"]:
        until += (int(share * budget) - until) // size * size
        if spent < until:
            break
    dropped = ("steps", "f", "cr", "p", "memory_size", "archive_rate")
    algorithm = {name: value for name, value in old.items() if name not in dropped}
    algorithm |= dict.fromkeys(("population_size", "batch", "first_size"), size)
    algorithm |= {
        "in_place": True,
        "portfolio": any(n.startswith("memory.shape") for n in state),
        "modelled": False,
        "searching": 0.92,
        "head_start": 0,
        "turns": 1,
        "late_turns": 1,
    }
    algorithm["name"] = "SuccessRateDE"
    if not state:
        return algorithm, state

    zero = np.zeros_like(state["evaluations"])
    living = (slice(None),) * zero.ndim + (slice(size),)
    state = {n: a[living] if re.match("genes|trials|fitness", n) else a for n, a in state.items()}
    copies = {
        "memory.recent[0]": "genes",
        "memory.recent[1]": "fitness",
        "memory.target": "fitness",
    }
    for new, source in copies.items():
        state |= {new + name: array for name, array in under(source, state).items()}
    real = state["record.violation"].dtype
    return algorithm, state | {
        "size": zero + size,
        "memory.success_rate": np.full(zero.shape, 0.2, real),
        "memory.mean_cr": np.full(zero.shape, 0.9, real),
        "memory.in_place": np.ones(zero.shape, bool),
        "memory.crossed": np.zeros((*zero.shape, size), real),
    }


def _additions(state: Arrays) -> Arrays:
    zero = np.zeros_like(state["evaluations"])
    new = {
        "parts['stopping']": zero,
        "parts['restarts'].due": zero.astype(bool),
        "parts['local_search'].pending": np.zeros(state["fitness.value"].shape, np.int32),
        "unfinished.count": zero,
    }
    for block in under("parts['local_search'].trusted", state):
        tours = state[f"trials{block}.order"]
        new[f"parts['local_search'].left{block}"] = np.zeros(tours.shape, bool)
    for name, array in under("fitness", state).items():
        worst = np.inf if array.dtype.kind == "f" else np.iinfo(array.dtype).max
        new[f"unfinished.fitness{name}"] = np.full_like(array, worst)
    return new | {f"unfinished.unrepaired{n}": a for n, a in under("trials", state).items()}
