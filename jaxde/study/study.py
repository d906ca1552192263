"""Results of several algorithms on several problems, and the tables that they give."""

import math
from collections.abc import Collection, Iterator, Mapping
from typing import Any

import numpy as np

from jaxde.checks import require_choice, require_range
from jaxde.search.base_result import BaseResult
from jaxde.search.fronts.front import Front
from jaxde.search.status import Status
from jaxde.study import designs, fronts, significance
from jaxde.study.sample import OUTCOMES, Sample
from jaxde.study.table import Table, as_records
from jaxde.study.text import number

SUCCESS_GAP = 1e-6
_RUN_COLUMNS = (
    "violation", "evaluations", "generations", "restarts", "moves", "failures", "standard_error",
)  # fmt: skip


class Study:
    """What `compare` returns. It can also be made from results of your own.

    Args:
        results: A Result by problem and then by algorithm. One Result alone makes a study too.
        targets: By problem, the value that a run must reach to count as a success.
        success_gap: For other problems, how near a run must come to the optimum, or to the best
            value found if none is known. It is relative for values above 1 in size.
        stopped: Why the study ended early, if it did.
        references: For a problem with a `Front` for each algorithm, the value of a run is its
            hypervolume. This gives reference points by problem. By default it is the problem's
            own, or else lies a tenth of their range beyond the best points that any run found.
    """

    def __init__(
        self,
        results: Mapping[str, Mapping[str, Any]] | BaseResult,
        *,
        targets: Mapping[str, float] | None = None,
        success_gap: float = SUCCESS_GAP,
        stopped: Status | None = None,
        references: Mapping[str, Any] | None = None,
    ):
        if isinstance(results, BaseResult):
            results, own_targets = _named_result(results)
            targets = targets or own_targets
        if not (_is_named(results) and all(map(_is_named, results.values()))):
            raise TypeError("expected a Result, a Study or {'problem': {'algorithm': Result}}")
        check_goals(results, targets or {}, success_gap)
        self.results = {problem: dict(row) for problem, row in results.items()}
        self.targets = {problem: float(value) for problem, value in (targets or {}).items()}
        self.success_gap = float(success_gap)
        for problem in references or {}:
            require_choice("a name in references", problem, self._fronts())
        self.references = {
            problem: fronts.common_reference(problem, row, (references or {}).get(problem))
            for problem, row in self._fronts().items()
        }
        self._given_references = {problem: self.references[problem] for problem in references or {}}
        self._samples = {
            p: {a: self._sample(p, r) for a, r in row.items()} for p, row in results.items()
        }
        for problem, row in self._samples.items():
            if len({sample.sign for sample in row.values()}) > 1:
                raise ValueError(f"{problem!r} is maximised in some results, minimised in others")
        self.stopped = stopped or next((s.stopped for _, s in self._cells() if s.stopped), None)

    @property
    def problems(self) -> list[str]:
        return list(self.results)

    @property
    def algorithms(self) -> list[str]:
        return list(dict.fromkeys(name for row in self.results.values() for name in row))

    def summary(self) -> Table:
        """Best, mean, median, standard deviation and worst, and counts of the runs left out."""
        rows = [names | sample.summary() for names, sample in self._cells()]
        notes = [
            f"Values on {problem} are hypervolumes up to ({', '.join(map(number, point))})."
            for problem, point in self.references.items()
        ]
        if any(row["infeasible"] or row["non_finite"] for row in rows):
            notes.append("Infeasible and non-finite runs are counted, but are not in the figures.")
        for names, sample in self._cells():
            if sample.runs.failures is not None and (failures := sample.runs.failures.sum()):
                pair = f"{names['algorithm']} on {names['problem']}"
                notes.append(f"{failures:,} evaluations failed for {pair}.")
        if self.stopped:
            notes.append("The job was cut short. Unfinished runs enter with their best so far.")
        for problem, row in self._samples.items():
            if len({int(s.runs.history_evaluations[0, -1]) for s in row.values()}) > 1:
                notes.append(f"The budgets on {problem} are not equal.")
        return Table("Final values", rows, notes)

    def success(self) -> Table:
        """How often the target was reached, and what reaching it costs."""
        judged = (p for p in self.results if p in self.targets or p not in self.references)
        targets = {problem: self._target(problem) for problem in judged}
        cells = ((names, s) for names, s in self._cells() if names["problem"] in targets)
        rows = [names | _success(sample, targets[names["problem"]]) for names, sample in cells]
        notes = [
            "The rate has an exact 95% interval. Expected evaluations are per success, failures "
            "included, and rounded up to the next entry of each run's history."
        ]
        if unknown := [p for p in targets if p not in self.targets and self._optimum(p) is None]:
            notes.append(f"The best value found stands in for the optimum of {', '.join(unknown)}.")
        return Table("Success", rows, notes)

    def fronts(self) -> Table:
        """For problems with several objectives, the size of the fronts, and their IGD+."""
        rows = [
            {"problem": p} | own for p, row in self._fronts().items() for own in fronts.summary(row)
        ]
        note = (
            "Points and IGD+ are medians over the runs. IGD+ is how far a run falls short of the "
            "best points that any found, in units of their ranges; less is better."
        )
        return Table("Fronts", rows, [note])

    def points(self) -> Table:
        """A row for each point of each run's front, with its design."""
        rows = [
            {"problem": problem, "algorithm": algorithm} | point
            for problem, row in self._fronts().items()
            for algorithm, front in row.items()
            for point in fronts.point_records(front)
        ]
        return Table("Points", rows)

    def tests(self, baseline: str | None = None, alpha: float = 0.05) -> Table:
        """Mann-Whitney and Welch tests of each pair of algorithms, or of each with a baseline."""
        require_choice("baseline", baseline, [None, *self.algorithms])
        require_range("alpha", alpha, 0, 1)
        rows = [
            {"problem": problem} | test
            for problem, samples in self._finished().items()
            for test in significance.pairwise(samples, baseline, alpha)
        ]
        note = (
            f"One is better if Mann-Whitney's p, with Holm's correction in each problem, is below "
            f"{alpha:g}. Failed runs rank last, and rule out Welch's test."
        )
        return Table("Pairwise tests", rows, [note if rows else "No two algorithms finished."])

    def ranks(self) -> Table:
        """Friedman's mean ranks, over the problems that every algorithm finished."""
        names = self.algorithms
        blocks = [row for row in self._finished().values() if len(row) == len(names)]
        if not blocks:
            return Table("Ranks", [], ["No problem was finished by every algorithm."])
        ranks = np.array([significance.problem_ranks([row[n] for n in names]) for row in blocks])
        p = significance.friedman(ranks)
        rows = [
            {"algorithm": name, "mean_rank": rank, "problems": len(blocks), "p_friedman": p}
            for rank, name in sorted(zip(ranks.mean(axis=0).tolist(), names, strict=True))
        ]
        notes = ["On each problem, fewer failed runs rank first, and then the better mean."]
        if p is None:
            notes.append("Friedman's test needs two problems and two algorithms.")
        elif len(names) == 2:
            notes.append("For two algorithms, Friedman's test is the exact sign test.")
        return Table("Ranks", rows, notes)

    def runs(self, *, x: bool = False) -> Table:
        """A row for each run; with `x`, also a column for each number of its design."""
        rows = [names | run for names, sample in self._cells() for run in _run_records(sample, x)]
        return Table("Runs", rows)

    def __repr__(self) -> str:
        return "\n\n".join(map(repr, self._tables()))

    def _repr_html_(self) -> str:
        return "".join(table._repr_html_() for table in self._tables())

    def _tables(self) -> list[Table]:
        compared = [self.ranks(), self.tests()] if len(self.algorithms) > 1 else []
        details = [table for table in (self.success(), self.fronts()) if table.records]
        return [self.summary(), *details, *compared]

    def _fronts(self) -> dict[str, dict[str, Front]]:
        rows = self.results.items()
        return {p: row for p, row in rows if all(isinstance(r, Front) for r in row.values())}

    def _sample(self, problem: str, result: Any) -> Sample:
        if problem in self.references:
            return Sample(fronts.scored(result, self.references[problem]))
        if isinstance(result, Front):
            raise ValueError(f"{problem!r} has fronts in some results, and one objective in others")
        return Sample(result)

    def _cells(self) -> Iterator[tuple[dict[str, Any], Sample]]:
        for problem, row in self._samples.items():
            for algorithm, sample in row.items():
                yield {"problem": problem, "algorithm": algorithm}, sample

    def _finished(self) -> dict[str, dict[str, Sample]]:
        """Runs that were cut short had less than their budget, so no test may use them."""
        rows = self._samples.items()
        return {p: {a: s for a, s in row.items() if not s.unfinished} for p, row in rows}

    def _sign(self, problem: str) -> int:
        return next(iter(self._samples[problem].values())).sign

    def _optimum(self, problem: str) -> float | None:
        known = (sample.settings.get("optimum") for sample in self._samples[problem].values())
        return next((optimum for optimum in known if optimum is not None), None)

    def _feasible_values(self, problem: str) -> np.ndarray:
        return np.concatenate([sample.values for sample in self._samples[problem].values()])

    def _target(self, problem: str) -> float | None:
        if problem in self.targets:
            return self.targets[problem]
        sign, best = self._sign(problem), self._optimum(problem)
        if best is None:
            found = self._feasible_values(problem)
            if not found.size:
                return None
            best = float(sign * (sign * found).min())
        signed = sign * best + self.success_gap * max(1, abs(best))
        whole = all(s.values.dtype.kind == "i" for s in self._samples[problem].values())
        return sign * (math.floor(signed) if whole and math.isfinite(signed) else signed)


def as_study(source: Study | BaseResult) -> Study:
    return source if isinstance(source, Study) else Study(source)


def check_goals(problems: Collection[str], targets: Mapping[str, float], gap: float) -> None:
    require_range("success_gap", gap, 0, 1)
    if not isinstance(targets, Mapping):
        raise TypeError(f"targets must be a dict from problems' names to values, not {targets!r}")
    for problem, target in targets.items():
        require_choice("a name in targets", problem, problems)
        if not math.isfinite(target):
            raise ValueError(f"the target of {problem!r} must be finite, not {target}")


def _is_named(items: Any) -> bool:
    """Whether it is a mapping from one or more names."""
    return isinstance(items, Mapping) and bool(items) and all(isinstance(n, str) for n in items)


def _named_result(result: BaseResult) -> tuple[dict[str, dict[str, Any]], dict[str, float]]:
    settings = result.settings or {}
    problem, target = settings.get("problem") or "problem", settings.get("target")
    algorithm = settings.get("algorithm_name") or settings.get("algorithm", {}).get("name")
    targets = {problem: target} if target is not None and math.isfinite(target) else {}
    return {problem: {algorithm or "algorithm": result}}, targets


def _run_records(sample: Sample, with_designs: bool) -> list[dict[str, Any]]:
    arrays = {name: getattr(sample.runs, name) for name in _RUN_COLUMNS}
    columns = {
        "run": range(len(sample)),
        "value": sample.value_list(),
        "outcome": [OUTCOMES[outcome] for outcome in sample.outcome],
        **{name: array.tolist() for name, array in arrays.items() if array is not None},
        "status": sample.status_list(),
    }
    if with_designs:
        for name, column in designs.columns(sample.runs._design, sample.settings).items():
            columns[name] = [
                x if ran else None for x, ran in zip(column, sample.begun, strict=True)
            ]
    return as_records(columns)


def _success(sample: Sample, target: float | None) -> dict[str, Any]:
    needed = np.full(len(sample), np.inf) if target is None else sample.evaluations_to(target)
    successes, runs = int(np.isfinite(needed).sum()), int(sample.begun.sum())
    low, high = significance.rate_interval(successes, runs) if runs else (None, None)
    spent = float(np.minimum(needed, sample.runs.evaluations).sum())
    return {
        "target": target,
        "successes": successes,
        "success_rate": successes / runs if runs else None,
        "rate_low": low,
        "rate_high": high,
        "expected_evaluations": spent / successes if successes else None,
        "moves": sample.mean_of(sample.runs.moves),
    }
