"""Values that differ only by rounding, as the sums of one tour in its two directions do."""

from collections.abc import Iterable

import numpy as np

# In units of the last place. float32 has too few digits to give up as many as float64.
_SINGLE, _DOUBLE = 8, 256


def rounding(arrays: Iterable[np.ndarray]) -> float:
    """The share of a value that may be rounding, in the coarsest of these. Integers are exact."""
    floats = [np.finfo(array.dtype) for array in arrays if array.dtype.kind == "f"]
    return max((float(f.eps) * (_DOUBLE if f.bits >= 64 else _SINGLE) for f in floats), default=0)


def tied_ranks(values: np.ndarray, share: float) -> np.ndarray:
    """Ranks from 0. A value ties with the least of its group, so that no chain ties far ones."""
    distinct, places = np.unique(values, return_inverse=True)
    ranks, least, rank = [], None, -1
    for value in distinct.tolist():
        if least is None or not value - least <= share * min(abs(value), abs(least)):
            least, rank = value, rank + 1
        ranks.append(rank)
    return np.array(ranks, int)[places]
