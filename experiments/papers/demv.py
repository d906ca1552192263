"""DE_MV (Lin, Liu, Chen and Zhang 2018): Tables 1 to 3, 5, 7, 9 and 10, then the figures."""

import numpy as np

import jaxde
import jaxde_problems
from experiments.papers import demv_figures, verdicts
from experiments.papers.harness import main, published
from experiments.papers.instances import mixed
from experiments.papers.verdicts import SOLVED

SETTINGS = {}  # For a variant, such as {"redraw": 0}, which is the algorithm as printed.
FORMS = {
    "DE_MV": jaxde.demv(**SETTINGS),
    "DE_MV/O": jaxde.demv("O", **SETTINGS),
    "DE_MV/C": jaxde.demv("C", **SETTINGS),
}
KINDS = {1: "ordinal", 2: "categorical", 3: "both"}  # The discrete variables of each table.


def reproduce(runner, page):
    """The tables and figures of the DE_MV paper, 100 runs each."""
    runs = 4 if runner.quick else 100
    artificial(runner, page, runs)
    if not runner.quick:
        printed = FORMS["DE_MV"].replace(redraw=0.0, arithmetic=0.0)
        errors = runner.solve(mixed("F1"), printed, max_evaluations=50_000, runs=runs).fun
        page.text(f"As printed, with no redrawing, F1 of Table 3 ends at {errors.mean():.3g}.")
    engineering(runner, page, runs)
    if not runner.quick:
        forms(runner, page, runs)
    demv_figures.draw(runner, page, SETTINGS, runs)


def artificial(runner, page, runs):
    rows, matched, job = [], 0, {"max_evaluations": 50_000, "runs": runs}
    for paper in published("demv-artificial"):
        if runner.quick and (paper["table"], paper["function"]) != (3, "F1"):
            continue
        problem = mixed(paper["function"], paper["table"])
        errors = runner.solve(problem, FORMS["DE_MV"], **job).fun
        matched += errors.mean() <= paper["mean"] + SOLVED
        rows.append(
            {
                "table": paper["table"],
                "function": paper["function"],
                "runs below 1e-8": int((errors < SOLVED).sum()),
                "mean": f"{np.maximum(errors, 0).mean():.4g}",
                "std": f"{errors.std(ddof=1):.2g}",
                "paper": f"{paper['mean']:.4g}",
                "verdict": verdicts.by_mean(errors, paper["mean"], resolution=SOLVED),
                **default_error(runner, page, problem, paper["mean"], job),
                "ACO_MV, quoted": f"{paper['ACO_MV']:.4g}",
            }
        )
    page.text(
        f"In Tables 1 to 3 the mean error is at most the paper's on {matched} of {len(rows)} rows. "
        f"Verdicts: {verdicts.tally(row['verdict'] for row in rows)}."
    )
    page.table("Tables 1 to 3: mean error of jaxde / paper", by_function(rows))
    page.attach("tables-1-to-3", "With successes, spreads and the quoted rival", rows)


def by_function(rows: list[dict]) -> list[dict]:
    """The three tables side by side."""
    merged: dict[str, dict] = {}
    for row in rows:
        own = merged.setdefault(row["function"], {"function": row["function"]})
        kind = KINDS[row["table"]]
        own[kind] = f"{row['mean']} / {row['paper']}, {row['verdict']}"
        own[f"{kind}, auto()"] = row["auto()"]
    return list(merged.values())


def default_error(runner, page, problem, mean, job):
    errors = np.maximum(runner.default(problem, **job).fun, 0)
    return page.default(f"{errors.mean():.4g}", verdicts.by_mean(errors, mean, resolution=SOLVED))


def engineering(runner, page, runs):
    rows = []
    for paper in published("demv-engineering")[: 1 if runner.quick else None]:
        problem = jaxde_problems.load(paper["problem"])
        job = {"max_evaluations": paper["evaluations"], "runs": runs}
        # Thermal insulation has no ordinals, so there the two forms are one.
        names = ["DE_MV"] if paper["table"] == 7 else ["DE_MV", "DE_MV/O"]
        for name in names[-1:] if runner.quick else names:
            result = runner.solve(problem, FORMS[name], **job)
            values = result.fun[result.feasible]
            rows.append(
                {
                    "table": paper["table"],
                    "problem": paper["problem"],
                    "form": name,
                    "evaluations": paper["evaluations"],
                    "feasible runs": len(values),
                    "optimum": f"{problem.optimum:.8g}",
                    "best": f"{values.min():.8g} / {paper['best']}",
                    "mean": f"{values.mean():.6g} / {paper['mean']}",
                    "worst": f"{values.max():.6g} / {paper['worst']}",
                    "verdict": verdicts.by_mean(values, paper["mean"], paper["std"]),
                    "auto()": None,
                }
            )
        result = runner.default(problem, **job)
        values = np.where(result.feasible, result.fun, np.inf)
        # Table 5's best lies below the optimum, through a misprint, so its mean is moved up as far.
        mean = paper["mean"] + max(problem.optimum - paper["best"], 0)
        verdict = verdicts.by_mean(values, mean, paper["std"])
        rows[-1] |= page.default(f"{values.mean():.6g}", verdict)
    page.table("Tables 5, 9 and 7: jaxde / paper", rows)


def forms(runner, page, runs):
    rows, found = [], {name: [] for name in FORMS}
    job = {"max_evaluations": 10_000, "runs": runs}
    for paper in published("demv-forms"):
        problem = mixed(paper["function"], values=paper["values"])
        rows.append({"N": paper["values"], "function": paper["function"]})
        for name, algorithm in FORMS.items():
            errors = runner.solve(problem, algorithm, **job).fun
            found[name].append(verdicts.by_mean(errors, paper[name], resolution=SOLVED))
            cell = f"{errors.mean():.4g} / {paper[name]:.4g}, {found[name][-1]}"
            rows[-1][f"{name}, verdict"] = cell
        rows[-1] |= default_error(runner, page, problem, paper["DE_MV"], job)
    tallies = [{"form": name, "verdicts": verdicts.tally(own)} for name, own in found.items()]
    page.table("Table 10: three forms, with 10 to 1,000 values", tallies)
    page.attach("table-10", "Mean errors of jaxde / paper, row by row", rows)


if __name__ == "__main__":
    main("demv", reproduce)
