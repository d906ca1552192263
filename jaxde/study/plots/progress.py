"""How runs got better as they spent their evaluations."""

import numpy as np

from jaxde.checks import require_count
from jaxde.search.result import Result
from jaxde.study.plots.canvas import (
    Axes,
    Scale,
    axes,
    chosen_problem,
    heading,
    label,
    legend,
    show_message,
    style,
)
from jaxde.study.sample import Sample
from jaxde.study.study import Study, as_study


def plot_convergence(
    source: Result | Study, *, problem: str | None = None, ax: Axes | None = None
) -> Axes:
    """The median of the best feasible value so far, in a band from quartile to quartile.

    Runs without such a value count as the worst, so a curve starts once most runs have one.
    """
    study = as_study(source)
    problem, ax = chosen_problem(study, problem), axes(ax)
    scale, shown = Scale(study, problem), [np.empty(0)]
    for algorithm, sample in study._samples[problem].items():
        marks, signed = _quartiles(sample)
        low, median, high = scale(sample.sign * signed)
        name = label(algorithm) + " (failed)" * (not marks.size)
        (line,) = ax.plot(marks, median, label=name, **style(study, algorithm))
        line.set_marker("o" if marks.size == 1 else "")
        ax.fill_between(marks, low, high, color=line.get_color(), alpha=0.18, linewidth=0)
        shown += [low, median, high]
    scale.fit(ax, "y", everything := np.concatenate(shown))
    if not everything.size:
        show_message(ax, "most runs found no feasible value")
    ax.set(xlabel="evaluations", title=heading(problem))
    ax.locator_params(axis="x", nbins=5)
    legend(ax)
    return ax


def plot_ecdf(
    source: Result | Study, *, problem: str | None = None, levels: int = 20, ax: Axes | None = None
) -> Axes:
    """The share of all pairs of a run and a target that are reached within some evaluations.

    Each problem gets `levels` targets, evenly spaced in the logarithm from a typical first value
    to the study's target. By default, all problems that every algorithm ran count equally.
    """
    study, levels = as_study(source), require_count("levels", levels, 1)
    shared = [p for p, row in study.results.items() if len(row) == len(study.algorithms)]
    problems = shared if problem is None else [chosen_problem(study, problem)]
    targets, ax = {name: _targets(study, name, levels) for name in problems}, axes(ax)
    for algorithm in study.algorithms:
        cells = [(study._samples[name].get(algorithm), own) for name, own in targets.items()]
        begun = [(s, own) for s, own in cells if s is not None and s.begun.any()]
        if not begun:
            continue
        times = [np.ravel([s.evaluations_to(t)[s.begun] for t in own]) for s, own in begun]
        ends = [
            e for s, _ in begun for e in (s.runs.history_evaluations[0, 0], _last_evaluation(s))
        ]
        steps = np.unique(np.concatenate([*times, ends]))
        steps = steps[np.isfinite(steps)]
        shares = np.mean([np.searchsorted(np.sort(t), steps, "right") / t.size for t in times], 0)
        ax.step(steps, shares, where="post", label=label(algorithm), **style(study, algorithm))
    if not ax.lines:
        show_message(ax, "no problem was run by every algorithm")
    title = heading(problems[0]) if len(problems) == 1 else f"{len(problems)} problems"
    ax.set(xscale="log", xlabel="evaluations", title=title)
    ax.set(ylim=(-0.02, 1.02), ylabel="share of targets reached")
    legend(ax)
    return ax


def _last_evaluation(sample: Sample) -> int:
    """A run that ended by itself keeps its value up to the budget; one cut short does not."""
    runs = sample.runs
    return int(runs.evaluations.max() if sample.unfinished else runs.history_evaluations[0, -1])


def _quartiles(sample: Sample) -> tuple[np.ndarray, np.ndarray]:
    """The evaluations at which the median is finite, and the signed quartiles there."""
    marks = sample.runs.history_evaluations[0]
    history = sample.sign * sample.runs.history[sample.begun].astype(float)
    if not np.isfinite(history).any():
        return marks[:0], np.empty((3, 0))
    ceiling = history[np.isfinite(history)].max()
    history = np.where(np.isfinite(history), history, np.inf)
    low = np.quantile(history, 0.25, axis=0, method="lower")
    high = np.minimum(np.quantile(history, 0.75, axis=0, method="higher"), ceiling)
    median = np.median(history, axis=0)
    kept = np.isfinite(median) & (marks <= _last_evaluation(sample))
    return marks[kept], np.array([low, median, high])[:, kept]


def _targets(study: Study, problem: str, levels: int) -> np.ndarray:
    """Targets from the study's own upwards. Without any feasible run, none can be reached."""
    sign, target = study._sign(problem), study._target(problem) or 0.0
    histories = (sample.runs.history for sample in study._samples[problem].values())
    worst = [np.where(np.isfinite(own), sign * own, -np.inf).max(axis=1) for own in histories]
    firsts = np.concatenate(worst).astype(float)
    firsts = firsts[np.isfinite(firsts)]
    span = max(np.median(firsts) - sign * target, 0) if firsts.size else 0
    least = max(study.success_gap, 1e-12) * max(1, abs(target))
    return target + sign * (np.geomspace(least, least + span, levels) - least)
