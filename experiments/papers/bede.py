"""BeDE (Deng, Zhao, Yang and Zhang 2011): Tables 3 and 4."""

import jaxde
import jaxde_problems
from experiments.papers import verdicts
from experiments.papers.harness import main, published
from jaxde import study

ALGORITHM = jaxde.bede()
LOCAL_SEARCH = {"as printed": False, "refilled": True}


def reproduce(runner, page):
    """Tables 3 and 4 of the BeDE paper: three knapsacks and One-Max, 50 runs each."""
    rows, results = [], {}
    for paper in published("bede")[: 1 if runner.quick else None]:
        problem = jaxde_problems.load(paper["problem"])
        for form, refill in LOCAL_SEARCH.items():
            if refill and (runner.quick or problem.improve is None):
                continue
            result = solve(runner, problem, paper, local_search=refill, runs=50)
            results.setdefault(problem.name, {})[form] = result
            values = result.fun
            rows.append(
                {
                    "problem": problem.name,
                    "form": form,
                    "optimal runs": int((values == problem.optimum).sum()),
                    "best": f"{values.max():.0f} / {paper['best']}",
                    "mean": f"{values.mean():.2f} / {paper['mean']}",
                    "worst": f"{values.min():.0f} / {paper['worst']}",
                    "std": f"{values.std(ddof=1):.2f} / {paper['std']:.2f}",
                    "means differ by": f"{values.mean() / paper['mean'] - 1:+.3%}",
                    "verdict": verdicts.by_mean(values, paper["mean"], paper["std"], maximize=True),
                    "NBDE's mean, quoted": paper["nbde_mean"],
                    "auto()": None,
                }
            )
        values = runner.default(problem, max_evaluations=budget(paper), runs=50).fun
        verdict = verdicts.by_mean(values, paper["mean"], paper["std"], maximize=True)
        rows[-1] |= page.default(f"{values.mean():.2f}", verdict)
    page.table("Tables 3 and 4: jaxde / paper", rows)
    if not runner.quick:  # Too rare an event for 50 runs to measure.
        problem = jaxde_problems.load("kp2")
        hits = solve(runner, problem, published("bede")[1], runs=1000).fun == problem.optimum
        page.text(f"As printed, {hits.sum()} of {len(hits):,} runs find the optimum of KP2.")
    axes = page.figure("progress", "The median run, and the quartiles", len(results))
    for ax, name in zip(axes, results, strict=True):
        study.plot_convergence(study.Study(results), problem=name, ax=ax)


def solve(runner, problem, paper, **options):
    algorithm = ALGORITHM.replace(population_size=paper["population"], cr=paper["cr"])
    return runner.solve(problem, algorithm, max_evaluations=budget(paper), **options)


def budget(paper):
    return paper["population"] * (paper["generations"] + 1)  # The first population is extra.


if __name__ == "__main__":
    main("bede", reproduce)
