"""What several objectives mean for the options."""

from typing import Any

ONLY_FOR_ONE = ("restarts", "polish", "averaging")


def refuse_for_fronts(**options: Any) -> None:
    for name, value in options.items():
        if value is not None and value is not False:
            advice = "; a front ends at max_evaluations, time_limit or a callback's word"
            raise ValueError(f"{name} is for one objective{advice * (name not in ONLY_FOR_ONE)}")


def senses(maximize: Any, count: int) -> tuple[bool, ...]:
    return maximize if isinstance(maximize, tuple) else (bool(maximize),) * count
