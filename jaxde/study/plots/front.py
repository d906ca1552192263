"""The trade-offs between objectives."""

from typing import Any

import numpy as np

from jaxde.search.fronts.front import Front
from jaxde.study.fronts import spaced
from jaxde.study.plots.canvas import (
    Axes,
    axes,
    chosen_problem,
    heading,
    label,
    legend,
    show_message,
    style,
)
from jaxde.study.study import Study, as_study

_MOST_DOTS, _MOST_LINES = 1000, 150


def plot_front(
    source: Front | Study,
    *,
    problem: str | None = None,
    parallel: bool = False,
    ax: Axes | None = None,
) -> Axes:
    """Each algorithm's runs, merged: a scatter for two objectives, and else parallel coordinates.

    `parallel` asks for those with two as well. For one run alone, pass `front.run(index)`.
    """
    study = as_study(source)
    problem = chosen_problem(study, problem)
    if problem not in study.references:
        raise ValueError(f"{problem!r} has one objective, and so no front")
    fronts, ax = study._fronts()[problem], axes(ax)
    points = {name: front.points().astype(float) for name, front in fronts.items()}
    points = {name: own[np.isfinite(own).all(1)] for name, own in points.items()}
    first = next(iter(fronts.values()))
    objectives = zip(first.names, first.maximize, strict=True)
    titles = [label(name, 24) + " (max)" * maximize for name, maximize in objectives]
    colours = {name: style(study, name)["color"] for name in fronts}
    if not any(map(len, points.values())):
        show_message(ax, "no run found a feasible design")
    elif parallel or len(titles) > 2:
        _parallel(ax, points, colours, titles)
    else:
        for name, own in points.items():
            x, y = spaced(own, _MOST_DOTS).T
            ax.plot(x, y, "o", color=colours[name], ms=3, mew=0, alpha=0.7, label=label(name))
        ax.set(xlabel=titles[0], ylabel=titles[1])
    ax.set_title(heading(problem))
    if len(fronts) > 1:
        legend(ax)
    return ax


def _parallel(ax: Axes, points: dict[str, Any], colours: dict[str, str], titles: list[str]) -> None:
    """Each objective has its own upright scale, from its least value to its greatest."""
    every, places = np.concatenate(list(points.values())), np.arange(len(titles))
    low, high = every.min(0), every.max(0)
    for name, own in points.items():
        heights = (spaced(own, _MOST_LINES) - low) / np.where(high > low, high - low, 1)
        ax.plot(places, heights.T, color=colours[name], linewidth=0.7, alpha=0.35)
        ax.plot([], [], color=colours[name], label=label(name))
    ax.vlines(places, 0, 1, color="0.2", linewidth=1)
    for place in range(len(titles)):
        for value, height, side in ((low, -0.02, "top"), (high, 1.02, "bottom")):
            ax.text(place, height, f"{value[place]:.4g}", ha="center", va=side, fontsize="small")
    ax.set_xticks(places, titles)
    ax.set(ylim=(-0.1, 1.1), yticks=[])
    ax.spines[:].set_visible(False)
