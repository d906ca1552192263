"""What the plots share."""

from typing import TYPE_CHECKING, Any

import numpy as np

from jaxde.checks import require_choice
from jaxde.study.study import Study
from jaxde.study.text import for_matplotlib

if TYPE_CHECKING:
    from matplotlib.axes import Axes
else:
    Axes = Any


def axes(ax: Axes | None) -> Axes:
    if ax is not None:
        return ax
    from matplotlib import pyplot

    return pyplot.subplots(layout="constrained")[1]


def chosen_problem(study: Study, problem: str | None) -> str:
    if problem is None and len(study.problems) == 1:
        return study.problems[0]
    require_choice("problem", problem, study.problems)
    return str(problem)


def style(study: Study, algorithm: str) -> dict[str, Any]:
    """The same for an algorithm in every plot of a study."""
    dashes, colour = divmod(study.algorithms.index(algorithm), 10)
    return {"color": f"C{colour}", "linestyle": ("-", "--", ":", "-.")[dashes % 4]}


def label(name: Any, most: int = 40) -> str:
    """A long name loses its middle, since variants often differ at the end."""
    text, half = str(name), most // 2
    return for_matplotlib(text if len(text) <= most else f"{text[: half - 1]}…{text[-half:]}")


def heading(problem: str) -> str:
    return "" if problem == "<lambda>" else label(problem)


def legend(ax: Axes) -> None:
    """Inside the axes while it is small enough to leave the curves in view."""
    labels = ax.get_legend_handles_labels()[1]
    if len(labels) > 5:
        ax.legend(
            fontsize="small",
            loc="upper center",
            bbox_to_anchor=(0.5, 0),
            borderaxespad=4.5,
            ncols=max(1, 64 // (7 + max(map(len, labels)))),
            frameon=False,
        )
    elif labels:
        ax.legend(fontsize="small", loc="best")


def show_message(ax: Axes, message: str) -> None:
    ax.text(0.5, 0.5, message, transform=ax.transAxes, ha="center", va="center", color="0.4")


def spans_decades(values: np.ndarray) -> bool:
    """Whether these finite values call for a logarithmic scale."""
    positive = values[values > 0]
    return bool(positive.size and values.min() >= 0 and positive.max() >= 50 * positive.min())


class Scale:
    """Shows values as distances from the optimum, where one is known and no run beats it."""

    def __init__(self, study: Study, problem: str):
        self.sign, self.optimum = study._sign(problem), study._optimum(problem)
        if self.optimum is not None:
            found = study._feasible_values(problem)
            if (self.sign * (self.optimum - found) > 1e-6 * max(1, abs(self.optimum))).any():
                self.optimum = None
        self.title = "value" if self.optimum is None else "distance from the optimum"
        self.title = "hypervolume" if problem in study.references else self.title

    def __call__(self, values: np.ndarray) -> np.ndarray:
        values = np.asarray(values, float)
        if self.optimum is None:
            return values
        return np.maximum(self.sign * (values - self.optimum), 0)

    def fit(self, ax: Axes, axis: str, shown: np.ndarray) -> None:
        """Logarithmic if the values span decades, with room for an exact zero."""
        from matplotlib import ticker

        own, set_scale = getattr(ax, axis + "axis"), getattr(ax, f"set_{axis}scale")
        own.set_label_text(self.title)
        shown = shown[np.isfinite(shown)]
        if not spans_decades(shown):
            own.set_major_locator(ticker.MaxNLocator(5, steps=[1, 2, 5, 10]))
            return
        if shown.all():
            set_scale("log")
            return
        positive = shown[shown > 0]
        high = np.ceil(np.log10(positive.max()))
        low = max(np.floor(np.log10(positive.min())), high - 290, -290)
        stride = np.ceil((high - low) / 5)
        set_scale("symlog", linthresh=10**low, linscale=stride)
        own.set_ticks([0, *10 ** np.arange(low, high + 1, stride)])
        own.set_ticks([], minor=True)
        getattr(ax, f"set_{axis}lim")(-0.3 * 10**low, 10 ** min(high + 0.1 * stride, 308))
