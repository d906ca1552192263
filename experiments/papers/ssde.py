"""SSDE (Li and Tian 2015): Tables 2 to 4 and Figure 1."""

import itertools

import numpy as np

import jaxde
import jaxde_problems
from experiments.papers import verdicts
from experiments.papers.harness import main, published
from jaxde import study

OPERATORS = ("rand/1", "best/1", "current-to-best/1", "best/2")
ALGORITHMS = {
    "SSDE": jaxde.ssde(),
    "SaDE": jaxde.sade(population_size=100),
    "JADE": jaxde.jade(),
    "SS-SBX": jaxde.ssde("sbx"),
    **{operator: jaxde.ssde(operator) for operator in OPERATORS},
}
GENERATIONS = {
    **{"f1": 1500, "f2": 2000, "f3": 5000, "f4": 5000, "f5": 1500},
    **{"f6": 1500, "f6-smooth": 1500, "f7": 3000, "f7-noiseless": 3000},
    **{"f8": 9000, "f9": 5000, "f10": 2000},
}
# Smaller differences come from how a formula rounds at its optimum, not from the search.
ROUNDING = {"f5": 1e-31, "f6-smooth": 1e-31, "f8": 1e-10, "f9": 1e-12, "f10": 1e-14}
TABLES = {
    "operators": ("Table 2 has one operator alone", OPERATORS),
    "rivals": ("Tables 3 and 4 have SS-SBX, SaDE and JADE", ("SS-SBX", "SaDE", "JADE")),
}


def reproduce(runner, page):
    """Tables 2 to 4 and Figure 1 of the SSDE paper: 30 dimensions, 50 runs."""
    papers = {(row["algorithm"], row["function"]): row for row in published("ssde")}
    functions = ["f1"] if runner.quick else list(GENERATIONS)
    results = {function: {} for function in functions}
    for name in ["SSDE", "SaDE"] if runner.quick else ALGORITHMS:
        for function in functions:
            if name == "SSDE" or (name, function) in papers:
                results[function][name] = runner.solve(
                    jaxde_problems.load(f"ssde-{function}"),
                    ALGORITHMS[name],
                    max_evaluations=ALGORITHMS[name].population_size * GENERATIONS[function],
                    runs=4 if runner.quick else 50,
                )

    rows = [details(f, results[f]["SSDE"], papers.get(("SSDE", f))) for f in functions]
    for row, function in zip(rows, functions, strict=True):
        row |= default(runner, page, function, papers.get(("SSDE", function)))
    page.table("SSDE in Tables 2 to 4: errors", rows)
    for file, (title, names) in TABLES.items():
        rows, found = {}, []
        for function, name in itertools.product(functions, names):
            if name in results[function]:
                result, paper = results[function][name], papers[name, function]
                found.append(verdict(result, paper))
                row = rows.setdefault(function, {"function": function} | dict.fromkeys(names))
                row[name] = f"{errors(result).mean():.2g} / {paper['mean']:.2g}, {found[-1]}"
        page.text(f"{title}. Verdicts: {verdicts.tally(found)}.")
        page.attach(file, "Mean errors of jaxde / paper", list(rows.values()))

    axes = page.figure("figure-1", "Figure 1: SSDE and SaDE", len(functions[:6]), columns=3)
    for ax, function in zip(axes, functions[:6], strict=True):
        pair = {name: results[function][name] for name in ("SSDE", "SaDE")}
        study.plot_convergence(study.Study({function: pair}), ax=ax)


def default(runner, page, function, paper):
    if paper is None:
        return {"auto()": None}
    problem, runs = jaxde_problems.load(f"ssde-{function}"), 4 if runner.quick else 50
    values = errors(runner.default(problem, max_evaluations=100 * GENERATIONS[function], runs=runs))
    verdict = verdicts.by_mean(values, paper["mean"], paper["std"], resolution=verdicts.SOLVED)
    return page.default(f"{values.mean():.2g}", verdict)


def errors(result):
    return np.maximum(result.fun, 0)  # Every optimum is 0, which rounding can undercut.


def verdict(result, paper):
    resolution = ROUNDING.get(paper["function"], 0)
    return verdicts.by_mean(errors(result), paper["mean"], paper["std"], resolution=resolution)


def details(function, result, paper):
    values = errors(result)
    return {
        "function": function,
        "generations": GENERATIONS[function],
        "median": f"{np.median(values):.2g}",
        "runs below 1e-8": int((values < verdicts.SOLVED).sum()),
        "mean (std)": f"{values.mean():.2g} ({values.std(ddof=1):.2g})",
        "paper": paper and f"{paper['mean']:.2g} ({paper['std']:.2g})",
        "verdict": paper and verdict(result, paper),
    }


if __name__ == "__main__":
    main("ssde", reproduce)
