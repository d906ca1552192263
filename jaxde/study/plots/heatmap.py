"""How two settings of an algorithm matter."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from jaxde.search.result import Result
from jaxde.study.naming import differing
from jaxde.study.plots.canvas import Axes, Scale, axes, chosen_problem, label, spans_decades
from jaxde.study.sample import Sample
from jaxde.study.study import Study

_MOST_WRITTEN = 8


def plot_heatmap(
    source: Result | Study,
    parameters: Mapping[str, Sequence[Any]] | None = None,
    *,
    problem: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """The median final value over a grid of two settings. Failed runs count as the worst.

    Args:
        source: A Study whose algorithms differ in just two settings; or a Result swept by `vmap`,
            with an axis for each setting and perhaps a last one for runs.
        parameters: For a swept Result, the name and values of each axis: `{"F": fs, "CR": crs}`.
    """
    from matplotlib.colors import LogNorm

    if isinstance(source, Result):
        study, names, cells = _swept(source, parameters or {})
        problem, title = "sweep", (source.settings or {}).get("problem") or ""
    else:
        study = source
        problem = title = chosen_problem(study, problem)
        if parameters is not None or (grid := settings_grid(study, problem)) is None:
            raise ValueError(
                "a study's heat map takes no parameters, and needs variants of one algorithm that "
                "differ in just two settings"
            )
        names, cells = grid
    rows, columns = (_ordered({cell[axis] for cell in cells}) for axis in (0, 1))
    scale, medians = Scale(study, problem), np.full((len(rows), len(columns)), np.nan)
    for (row, column), sample in cells.items():
        medians[rows.index(row), columns.index(column)] = scale(_median(sample))

    finite, ax = medians[np.isfinite(medians)], axes(ax)
    norm, shades = None, medians
    if spans_decades(finite):
        norm, shades = LogNorm(), np.maximum(medians, finite[finite > 0].min())
    colours = "viridis" if scale.optimum is None and scale.sign < 0 else "viridis_r"
    image = ax.imshow(shades, cmap=colours, norm=norm, origin="lower", aspect="auto")
    ax.figure.colorbar(image, ax=ax, label=f"median {scale.title}")
    for (i, j), median in np.ndenumerate(medians if max(medians.shape) <= _MOST_WRITTEN else []):
        if not np.isnan(median):
            dark = np.isfinite(median) and image.cmap(image.norm(shades[i, j]))[1] < 0.6
            text = f"{median:.{3 if norm else 5}g}" if np.isfinite(median) else "failed"
            ax.text(j, i, text, ha="center", va="center", size="small", c="w" if dark else "k")
    for axis, name, values in ((ax.yaxis, names[0], rows), (ax.xaxis, names[1], columns)):
        ticks = range(0, len(values), -(-len(values) // 10))
        texts = [f"{values[i]:.4g}" if isinstance(values[i], float) else values[i] for i in ticks]
        axis.set_ticks(ticks, [label(text, 20) for text in texts])
        axis.set_label_text(label(name))
    ax.set_title(label(title))
    ax.grid(False)
    return ax


def settings_grid(study: Study, problem: str) -> tuple[list[str], dict[Any, Sample]] | None:
    """The two settings that tell the algorithms apart, if two do, and the samples by them."""
    samples = list(study._samples[problem].values())
    settings = [sample.settings.get("algorithm", {}) for sample in samples]
    names = differing(settings)
    if len(names) != 2 or "name" in names or len(samples) < 3:
        return None
    points = [tuple(_hashable(own[name]) for name in names) for own in settings]
    cells = dict(zip(points, samples, strict=True))
    return (names, cells) if len(cells) == len(samples) else None


def _swept(
    result: Result, parameters: Mapping[str, Any]
) -> tuple[Study, list[str], dict[Any, Any]]:
    ticks = [np.asarray(values).tolist() for values in parameters.values()]
    shape = np.shape(result.fun)
    if len(ticks) != 2 or tuple(len(set(values)) for values in ticks) != shape[:2]:
        raise ValueError(
            f"parameters must give two names, each with distinct values for one of the first two "
            f"axes of the result, whose shape is {shape}"
        )
    places = {(ticks[0][i], ticks[1][j]): (i, j) for i, j in np.ndindex(shape[:2])}
    study = Study({"sweep": {str(index): result.run(index) for index in places.values()}})
    return study, list(parameters), dict(zip(places, study._samples["sweep"].values(), strict=True))


def _median(sample: Sample) -> Any:
    signed = np.where(sample.usable, sample.sign * sample.runs.fun.astype(float), np.inf)
    return sample.sign * np.median(signed[sample.begun]) if sample.begun.any() else np.nan


def _hashable(value: Any) -> Any:
    return value if isinstance(value, int | float) else str(value)


def _ordered(values: set[Any]) -> list[Any]:
    return sorted(values, key=lambda value: (isinstance(value, str), value))
