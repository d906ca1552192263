"""What a user says of several objectives: how many, their names, their senses and a reference."""

from typing import Any

import numpy as np

from jaxde.checks import require_count

UNCOUNTED = 0
"""Several objectives, whose number the function has yet to show."""


def checked_objectives(objectives: Any, maximize: Any) -> tuple[Any, Any]:
    """A number or a tuple of names, or None for one objective; and one flag or a tuple of them."""
    if isinstance(objectives, list | tuple):
        named = all(isinstance(name, str) for name in objectives)
        if not named or len({*objectives}) < max(len(objectives), 2):
            raise ValueError(f"objectives must be two or more different names, not {objectives!r}")
        objectives = tuple(objectives)
    elif objectives is not None:
        objectives = require_count("objectives", objectives, 2, 100)
    flags = np.asarray(maximize)
    if not flags.ndim and (objectives is None or not isinstance(maximize, str)):
        return objectives, maximize
    if flags.ndim > 1 or flags.dtype != bool:
        raise TypeError(
            f"maximize must be True, False or a flag for each objective, not {maximize!r}"
        )
    if len(flags) != (count := objective_count(objectives) or max(len(flags), 2)):
        raise ValueError(
            f"maximize has {len(flags)} flags, but needs one for each of {count} objectives"
        )
    return objectives or count, tuple(flags.tolist())


def objective_count(objectives: Any) -> int | None:
    return len(objectives) if isinstance(objectives, tuple) else objectives


def objective_names(objectives: Any) -> list[str]:
    return (
        list(objectives)
        if isinstance(objectives, tuple)
        else [f"f{n + 1}" for n in range(objectives)]
    )


def checked_reference(reference: Any, count: int) -> np.ndarray:
    """One number stands for all the objectives."""
    point = np.asarray(reference)
    if (
        point.dtype.kind not in "iuf"
        or point.shape not in ((), (count,))
        or not np.isfinite(point).all()
    ):
        raise ValueError(
            f"reference must be a finite value for each of {count} objectives, not {reference!r}"
        )
    return np.broadcast_to(point.astype(float), count)


def uncounted() -> ValueError:
    return ValueError(
        "the first designs all failed or were infeasible, so the number of objectives is "
        "unknown; pass it as objectives="
    )
