"""Draws the README's picture: python -m experiments.readme_plot"""

from pathlib import Path

import jax
from matplotlib.figure import Figure

import jaxde
import jaxde_problems
from jaxde import study


def main():
    jax.config.update("jax_enable_x64", True)
    algorithms = {name: getattr(jaxde, name)() for name in ("auto", "de", "demv", "jade")}
    problems = [jaxde_problems.load("welded-beam")]
    results = study.compare(problems, algorithms, runs=100, max_evaluations=8000)
    figure = Figure((7, 3.4), layout="constrained")
    study.plot_convergence(results, ax=figure.add_subplot())
    figure.savefig(Path(__file__).parents[1] / "docs" / "images" / "welded-beam.png", dpi=100)


if __name__ == "__main__":
    main()
