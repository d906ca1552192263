"""Whether differences between algorithms are more than chance."""

import itertools
import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import scipy  # `scipy.stats` is slow to import, and loads on first use.

from jaxde.study.sample import INFEASIBLE, NON_FINITE, Sample, pooled_ranks
from jaxde.study.ties import rounding, tied_ranks


def pairwise(
    samples: Mapping[str, Sample], baseline: str | None, alpha: float
) -> list[dict[str, Any]]:
    """Two-sided tests on one problem, which are one family for Holm's correction."""
    names = sorted(samples, key=lambda name: name != baseline)
    pairs = [pair for pair in itertools.combinations(names, 2) if baseline in (None, pair[0])]
    ranked = [_mann_whitney(samples[first], samples[second]) for first, second in pairs]
    adjusted = holm([p for _, p in ranked])
    return [
        {
            "first": first,
            "second": second,
            "first_wins": wins,
            "p_mann_whitney": p,
            "p_holm": p_holm,
            "p_welch": _welch(samples[first], samples[second]),
            "better": None if p_holm >= alpha else first if wins > 0.5 else second,
        }
        for (first, second), (wins, p), p_holm in zip(pairs, ranked, adjusted, strict=True)
    ]


def holm(p_values: Sequence[float]) -> list[float]:
    order = np.argsort(p_values)
    stepped = np.maximum.accumulate(np.array(p_values)[order] * np.arange(len(order), 0, -1))
    return np.minimum(stepped, 1)[np.argsort(order)].tolist()


def rate_interval(successes: int, runs: int) -> tuple[float, float]:
    """Clopper and Pearson's exact 95% interval."""
    low, high = scipy.stats.binomtest(successes, runs).proportion_ci()
    return float(low), float(high)


def problem_ranks(samples: Sequence[Sample]) -> np.ndarray:
    """From 1: by the share of runs that failed, then by the mean of the rest."""

    def standing(sample: Sample) -> tuple[float, float, float]:
        if sample.values.size:
            return 1 - sample.usable.mean(), 0, sample.sign * sample.summary()["mean"]
        violations = sample.runs.violation[sample.outcome == INFEASIBLE]
        typical = np.median(violations) if violations.size else math.inf
        return 1, sample.count(NON_FINITE) / len(sample), typical

    *counts, measures = zip(*map(standing, samples), strict=True)
    share = rounding(sample.runs.fun for sample in samples)
    standings = list(zip(*counts, tied_ranks(np.array(measures), share), strict=True))
    return scipy.stats.rankdata([sorted(standings).index(own) for own in standings])


def friedman(ranks: np.ndarray) -> float | None:
    """The p-value for a row of ranks from each problem, if there are enough to test."""
    if min(ranks.shape) < 2:
        return None
    if not np.ptp(ranks):
        return 1.0
    if ranks.shape[1] == 2:  # SciPy needs three; for two, Friedman's test is the sign test.
        first, second = (int((column == 1).sum()) for column in ranks.T)
        return float(scipy.stats.binomtest(first, first + second).pvalue)
    return float(scipy.stats.friedmanchisquare(*ranks.T).pvalue)


def _mann_whitney(first: Sample, second: Sample) -> tuple[float, float]:
    """The chance that a run of the first beats one of the second, and the p-value."""
    ranks = pooled_ranks([first, second])
    if not np.ptp(np.concatenate(ranks)):
        return 0.5, 1.0
    losses, p = scipy.stats.mannwhitneyu(*ranks)
    return 1 - float(losses) / (len(first) * len(second)), float(p)


def _welch(first: Sample, second: Sample) -> float | None:
    """None where the means leave runs out, or the spread is unknown."""
    if not all(sample.usable.all() and len(sample) > 1 for sample in (first, second)):
        return None
    a, b = first.summary(), second.summary()
    share = rounding([first.runs.fun, second.runs.fun])
    if not tied_ranks(np.array([a["mean"], b["mean"]]), share).any():
        return 1.0
    if not (scale := max(a["std"], b["std"])):
        return None
    # Scaled, so that the variances of tiny errors do not underflow.
    difference = (a["mean"] - b["mean"]) / scale
    test = scipy.stats.ttest_ind_from_stats(
        difference, a["std"] / scale, len(first), 0, b["std"] / scale, len(second), equal_var=False
    )
    return float(test.pvalue)
