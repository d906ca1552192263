"""Where runs ended."""

import numpy as np

from jaxde.search.result import Result
from jaxde.study.fronts import spaced
from jaxde.study.plots.canvas import (
    Axes,
    Scale,
    axes,
    chosen_problem,
    heading,
    label,
    show_message,
    style,
)
from jaxde.study.sample import INFEASIBLE, NON_FINITE, NOT_BEGUN, OUTCOMES, Sample
from jaxde.study.study import Study, as_study

_MOST_DOTS = 200


def plot_distributions(
    source: Result | Study, *, problem: str | None = None, ax: Axes | None = None
) -> Axes:
    """Each algorithm's final values, as dots over their quartiles. Failed runs are counted."""
    study = as_study(source)
    problem, ax = chosen_problem(study, problem), axes(ax)
    samples, scale = study._samples[problem], Scale(study, problem)
    shown = [np.sort(scale(sample.values)) for sample in samples.values()]
    jitter = np.random.default_rng(0)
    for row, (algorithm, values) in enumerate(zip(samples, shown, strict=True)):
        if not values.size:
            continue
        colour = style(study, algorithm)["color"]
        low, median, high = np.quantile(values, [0.25, 0.5, 0.75])
        ax.fill_between([low, high], row - 0.3, row + 0.3, color=colour, alpha=0.2, linewidth=0)
        ax.vlines(median, row - 0.3, row + 0.3, color=colour, linewidth=2)
        # Evenly spaced ranks keep the shape and the extremes of a large sample.
        dots = spaced(values, _MOST_DOTS)
        heights = row + jitter.uniform(-0.2, 0.2, dots.size)
        ax.plot(dots, heights, "o", color=colour, markersize=3.5, alpha=0.7, markeredgewidth=0)
    scale.fit(ax, "x", everything := np.concatenate(shown))
    if not everything.size:
        show_message(ax, "no run found a feasible value")
    ax.set_yticks(range(len(samples)), [label(n, 28) + _failures(s) for n, s in samples.items()])
    ax.tick_params(axis="y", labelsize="small")
    ax.set(ylim=(len(samples) - 0.4, -0.6), title=heading(problem))
    return ax


def _failures(sample: Sample) -> str:
    counts = {OUTCOMES[kind]: sample.count(kind) for kind in (INFEASIBLE, NON_FINITE, NOT_BEGUN)}
    words = ", ".join(f"{count} {outcome}" for outcome, count in counts.items() if count)
    return f"\n({words})" * bool(words)
