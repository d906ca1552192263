"""Few evaluations of a plain function, beside SciPy's COBYQA, Optuna's TPE and NSGA-II."""

import contextlib
import functools
import warnings
from collections.abc import Callable, Iterator
from typing import Any

import jax
import moocore
import numpy as np
import scipy.optimize

import jaxde
import jaxde_problems
from experiments.benchmarks.cache import saved
from experiments.benchmarks.expensive_problems import MIXED, SMOOTH, Case
from experiments.benchmarks.report import Options, table
from experiments.benchmarks.solvers import AUTO, Finished

SEEDS, FRONT_SEEDS, FRONT_BUDGET = 20, 10, 300
CONSTRAINED = ("g04", "g06", "g07", "g09", "g13", "g15", "g24")
FRONTS = {"zdt1": 8, "zdt3": 8, "dtlz2": 7, "welded-beam-front": None}


class Changing:
    """One function for all seeds, so that they share what is compiled."""

    function: Callable[[Any], Any]

    def __call__(self, x: Any) -> Any:
        return self.function(x)


_CHANGING = Changing()


def by_jaxde(case: Case, budget: int, seed: int, **options: Any) -> Any:
    _CHANGING.function = case.function
    problem = jaxde.Problem(
        jaxde.host(_CHANGING), case.space, objectives=options.pop("objectives", None)
    )
    return jaxde.solve(problem, max_evaluations=budget, key=seed, **options)


def by_cobyqa(case: Case, budget: int, seed: int) -> float:
    """The least feasible value, from near the middle as for jaxde, and then from anywhere."""
    low, high = (
        np.broadcast_to(end, case.space.shape) for end in (case.space.low, case.space.high)
    )
    random, values = np.random.default_rng(seed), []

    # COBYQA's own option to scale hands the constraints scaled designs.
    @functools.cache
    def outcome(unit: tuple[float, ...]) -> jaxde.Outcome:
        if len(values) == budget:
            raise Finished
        own = case.function(low + (high - low) * (np.array(unit) + 1) / 2)
        own = own if isinstance(own, jaxde.Outcome) else jaxde.Outcome(own)
        missed = own.constraints is not None and (own.constraints > 1e-6).any()
        missed |= own.equalities is not None and (abs(own.equalities) > 1e-4).any()
        values.append(np.inf if missed else float(own.value))
        return own

    start = random.uniform(-0.1, 0.1, len(low))
    limits = [
        scipy.optimize.NonlinearConstraint(lambda x, n=n: outcome(tuple(x))[n], least, most)
        for n, least, most in ((1, -np.inf, 0), (2, -9e-5, 9e-5))
        if outcome(tuple(start))[n] is not None
    ]
    options = {"bounds": [(-1, 1)] * len(low), "constraints": limits}
    with contextlib.suppress(Finished), warnings.catch_warnings(action="ignore"):
        while True:
            scipy.optimize.minimize(
                lambda x: outcome(tuple(x)).value, start, method="COBYQA", **options
            )
            start = random.uniform(-1, 1, len(low))
    return min(values)


def least_by_jaxde(case: Case, budget: int, seed: int) -> float:
    result = by_jaxde(case, budget, seed)
    return float(result.fun) if result.feasible else np.inf


def least_by_tpe(case: Case, budget: int, seed: int) -> float:
    from experiments.benchmarks.peer_optuna import by_tpe

    return float(min(by_tpe(*case, budget, seed)))


SOLVERS = {AUTO: least_by_jaxde, "COBYQA": by_cobyqa, "TPE": least_by_tpe}


def catalogued(name: str, dimension: int | None = None) -> Case:
    """As one plain function. One objective is given as its share above the optimum."""
    problem = jaxde_problems.load(name, dimension=dimension)
    parts = problem.objective, problem.constraints, problem.equalities
    call = jax.jit(lambda x: [part and jax.numpy.asarray(part(x, *problem.args)) for part in parts])

    def function(x: Any) -> jaxde.Outcome:
        with jax.enable_x64(True):
            value, *constraints = jax.device_get(call(x))
        value = (
            value if problem.optimum is None else (value - problem.optimum) / abs(problem.optimum)
        )
        return jaxde.Outcome(value, *constraints)

    return Case(function, problem.space)


def quartiles(solver: str, name: str, make: Callable[[int], Case], budget: int, seeds: int) -> str:
    def measure() -> list[float]:
        return [SOLVERS[solver](make(seed), budget, seed) for seed in range(seeds)]

    errors = np.maximum(saved(solver, ("expensive", name, budget, seeds), measure), 1e-10)
    return "; ".join(f"{own:.2g}" for own in np.quantile(errors, (0.5, 0.75), method="higher"))


def few_evaluations(options: Options) -> Iterator[str]:
    def rows(cases: dict[str, Any], budgets: tuple[int, ...], peer: str) -> list[list[str]]:
        jobs = [(name, make, budget, SEEDS) for name, make in cases.items() for budget in budgets]
        jobs = [(*jobs[0][:2], 20, 1)] if options.quick else jobs
        return [
            [job[0], str(job[2]), *(quartiles(own, *job) for own in (AUTO, peer))] for job in jobs
        ]

    header = ["Median error; upper quartile", "Evaluations", AUTO]
    constrained = {
        name: functools.partial(lambda _, own: own, own=catalogued(name)) for name in CONSTRAINED
    }
    yield table([*header, "COBYQA"], rows(SMOOTH | constrained, (100,), "COBYQA"))
    yield table([*header, "TPE"], rows(MIXED, (50, 200), "TPE"))


def front_by_jaxde(name: str, budget: int, seed: int) -> Any:
    count = jaxde_problems.load(name).objectives
    return by_jaxde(_front_case(name), budget, seed, objectives=count).points().tolist()


def front_by_tpe(name: str, budget: int, seed: int) -> Any:
    from experiments.benchmarks.peer_optuna import by_tpe

    count = len(jaxde_problems.load(name).reference)
    answers = by_tpe(*_front_case(name), budget, seed, count)
    met = (own for own in answers if own.constraints is None or (own.constraints <= 0).all())
    return [own.value.tolist() for own in met]


def front_by_nsga(name: str, budget: int, seed: int) -> Any:
    from pymoo.problems import get_problem

    from experiments.benchmarks.peer_fronts import by_pymoo, for_pymoo

    problem = get_problem(name, n_var=FRONTS[name]) if FRONTS[name] else for_pymoo(name)
    return by_pymoo("NSGA-II", problem, seed, budget, members=20)


@functools.cache
def _front_case(name: str) -> Case:
    return catalogued(name, FRONTS[name])


def share_of_hypervolume(solver: str, name: str, budget: int, seeds: int) -> str:
    """Of the default's after 25,000 evaluations, up to a tenth beyond the ends of that front."""
    find = {AUTO: front_by_jaxde, "TPE": front_by_tpe, "NSGA-II": front_by_nsga}[solver]
    best = _best_front(name, 1000 if seeds == 1 else 25_000)
    reference = best.max(0) + 0.1 * np.ptp(best, axis=0)
    fronts = saved(
        solver, ("few", name, budget, seeds), lambda: [find(name, budget, n) for n in range(seeds)]
    )
    volumes = [moocore.hypervolume(own, ref=reference) if own else 0 for own in fronts]
    return f"{np.median(volumes) / moocore.hypervolume(best, ref=reference):.2f}"


@functools.cache
def _best_front(name: str, budget: int) -> np.ndarray:
    problem = jaxde_problems.load(name, dimension=FRONTS[name])
    return np.asarray(jaxde.pareto(problem, max_evaluations=budget).points(), float)


def small_fronts(options: Options) -> Iterator[str]:
    solvers, sizes = (
        (AUTO, "TPE", "NSGA-II"),
        (40, 1) if options.quick else (FRONT_BUDGET, FRONT_SEEDS),
    )
    names = [*FRONTS][: 1 if options.quick else None]
    rows = [[name, *(share_of_hypervolume(own, name, *sizes) for own in solvers)] for name in names]
    yield table(["Share of the hypervolume", *solvers], rows)
