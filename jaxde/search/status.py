"""Why a run ended."""

import enum


class Status(enum.IntEnum):
    """Why a run ended. `Result.status` holds these numbers."""

    RUNNING = 0
    BUDGET_SPENT = 1
    TARGET_REACHED = 2
    CONVERGED = 3
    NO_FINITE_VALUE = 4
    STOPPED = 5
    TIME_LIMIT = 6
    INTERRUPTED = 7
    PRECISION_LIMIT = 8
    EXHAUSTED = 9
    FAILED = 10
    UNBOUNDED = 11


MESSAGES = {
    Status.RUNNING: "still running",
    Status.BUDGET_SPENT: "spent the evaluation budget",
    Status.TARGET_REACHED: "reached the target",
    Status.CONVERGED: "converged to the tolerance",
    Status.NO_FINITE_VALUE: "found no finite value",
    Status.STOPPED: "stopped by the callback",
    Status.TIME_LIMIT: "ran out of time",
    Status.INTERRUPTED: "interrupted",
    Status.PRECISION_LIMIT: (
        "stopped where rounding hides the differences between values (remove the objective's "
        "offset, rescale it, or use more precision)"
    ),
    Status.EXHAUSTED: "had no design left to evaluate",
    Status.FAILED: "ended by an error in a function",
    Status.UNBOUNDED: (
        "stopped where the objective keeps improving without end (give the variables bounds, or "
        "add the missing constraint)"
    ),
}
