"""Whether our runs are better than, the same as or worse than a published figure, at 5%."""

from collections import Counter
from collections.abc import Iterable

import numpy as np
from scipy import stats

ALPHA = 0.05
SOLVED = 1e-8  # CEC 2005 counts a smaller error as none.


def by_mean(values, mean, std=None, *, maximize=False, resolution=0.0) -> str:
    """Welch's two-sided t-test against a published mean, taken to be of as many runs as ours.

    Where the paper gives no `std`, ours stands in. Means within `resolution` are the same.
    """
    difference = np.mean(values) - mean
    if abs(difference) <= resolution:
        return "same"
    # In units of the difference, so that the variance of errors near 1e-200 does not underflow.
    ours = np.std((np.asarray(values) - mean) / abs(difference), ddof=1)
    theirs = ours if std is None else std / abs(difference)
    if ours or theirs:
        runs = len(values)
        # Beyond this spread the answer is plain, and squaring it could overflow.
        test = stats.ttest_ind_from_stats(1, ours, runs, 0, min(theirs, 1e6), runs, equal_var=False)
        if test.pvalue >= ALPHA:
            return "same"
    return "better" if (difference > 0) == maximize else "worse"


def by_successes(successes: int, runs: int, their_successes: int, their_runs: int) -> str:
    """Fisher's exact test, two-sided."""
    counts = [[successes, runs - successes], [their_successes, their_runs - their_successes]]
    if stats.fisher_exact(counts).pvalue >= ALPHA:
        return "same"
    return "better" if successes / runs > their_successes / their_runs else "worse"


def tally(verdicts: Iterable[str]) -> str:
    counts = Counter(verdicts)
    return ", ".join(f"{counts[verdict]} {verdict}" for verdict in ("better", "same", "worse"))
