"""The one place that decides between the ways to read a file."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from enum import IntEnum

from jaxde import Problem
from jaxde.text import printable
from jaxde_problems.errors import InputError, as_typed, flag
from jaxde_problems.files.text import Text

TABLE_OPTIONS = ("kind", "capacity", "delimiter", "decimal", "header", "totals", "comments")
_MOST_NAMED = 3


class Evidence(IntEnum):
    """How much speaks for a reading."""

    POSSIBLE = 0
    """The file allows it, but it is only offered."""
    WEAK = 1
    USUAL = 2
    STRONG = 3
    CERTAIN = 4
    """The file states its format, so nothing else is tried."""


@dataclass(frozen=True)
class Reading:
    """One way to read a file, which fits its layout.

    Attributes:
        description: What it gives, in a few words.
        make: Reads the numbers. A bad one is then an error, and no reason for another reading.
        choice: The options that select it, the most general first.
        line: Where it parts from other readings.
        options: All that apply to it.
    """

    description: str
    evidence: Evidence
    make: Callable[[], Problem]
    choice: Mapping[str, str | bool] = field(default_factory=dict)
    line: int | None = None
    options: tuple[str, ...] = ()


def decide(text: Text, outcomes: Iterable[Reading | InputError]) -> tuple[Reading, list[str]]:
    """The reading with the most evidence, and notes on how to get the others. A tie is a question.

    An error among the `outcomes` says why a reading does not fit. If none does, the first counts.
    """
    readings, reasons = [], []
    for outcome in outcomes:
        if isinstance(outcome, InputError):
            reasons.append(outcome)
        elif outcome.evidence == Evidence.CERTAIN:
            return outcome, []
        else:
            readings.append(outcome)
    most = max((reading.evidence for reading in readings), default=Evidence.POSSIBLE)
    if most == Evidence.POSSIBLE:
        raise reasons[0]
    best = [reading for reading in readings if reading.evidence == most]
    if len(best) > 1:
        offers = [f"for {r.description}, pass {_flags(r, best, flag)}" for r in best[:_MOST_NAMED]]
        raise text.error(best[0].line, f"this can be read in {len(best)} ways: {'; '.join(offers)}")
    readings.sort(key=lambda reading: -reading.evidence)
    return best[0], [
        f"for {other.description}, pass {_flags(other, readings[:place], as_typed)}"
        for place, other in enumerate(readings[1:_MOST_NAMED], 1)
    ]


def refusal(error: InputError, evidence: Evidence, kind: str) -> Reading:
    """For a faulty file that shows what it is meant to be, so that no weaker reading is taken."""

    def refuse() -> Problem:
        raise error

    return Reading(f"the kind {kind}", evidence, refuse, {"kind": kind}, options=TABLE_OPTIONS)


def noted(problem: Problem, *notes: str) -> Problem:
    """The problem with more said in its `reading`."""
    return problem.replace(reading=printable("; ".join(filter(None, (problem.reading, *notes)))))


def _flags(
    reading: Reading, rivals: list[Reading], spelled: Callable[[str, str | bool], str]
) -> str:
    """Just the flags that it takes to rule out the rivals."""
    rivals, flags = [rival for rival in rivals if rival is not reading], []
    for option, value in reading.choice.items():
        left = [rival for rival in rivals if rival.choice.get(option) == value]
        if len(left) < len(rivals):
            flags.append(spelled(option, value))
        rivals = left
    return " and ".join(flags)
