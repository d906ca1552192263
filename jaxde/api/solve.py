"""The front door."""

from collections.abc import Callable, Sequence
from typing import Any, NoReturn

from jaxde.api.hints import refuse_unknown_options
from jaxde.api.run_options import RunOptions
from jaxde.api.running import run
from jaxde.api.tracebacks import shorten
from jaxde.arrays import Numeric, PyTree
from jaxde.checks import DefaultInt
from jaxde.execution.monitor import Progress
from jaxde.problem import Problem
from jaxde.search.result import Result
from jaxde.search.view import View
from jaxde.storage.files import FilePath
from jaxde.strategies.base import Method

_HISTORY_SIZE = DefaultInt(100)


def minimize(
    objective: Callable[..., Any],
    space: PyTree,
    *,
    args: tuple[Any, ...] = (),
    constraints: Callable[..., Any] | None = None,
    equalities: Callable[..., Any] | None = None,
    equality_tolerance: Numeric = 1e-4,
    repair: Callable[..., PyTree] | None = None,
    noisy: bool = False,
    has_aux: bool = False,
    **options: Any,
) -> Result:
    """Find the `x` in `space` with the least `objective(x, *args)`.

    It must have `constraints(x, *args) <= 0` and `equalities(x, *args) = 0`. `Problem` describes
    these arguments, and `solve` the `options`: `algorithm`, `max_evaluations`, `runs`, `key`, ...
    """
    problem = Problem(
        objective,
        space,
        args=args,
        constraints=constraints,
        equalities=equalities,
        equality_tolerance=equality_tolerance,
        repair=repair,
        noisy=noisy,
        has_aux=has_aux,
    )
    return solve(problem, **options)


def maximize(objective: Callable[..., Any], space: PyTree, **options: Any) -> Result:
    """`minimize`, for an objective of which more is better. `fun` is the greatest value found."""
    own = problem_options(options)
    return solve(Problem(objective, space, maximize=True, **own), **options)


def problem_options(options: dict[str, Any]) -> dict[str, Any]:
    """Take out of the options of `minimize` those that belong to its `Problem`."""
    return {name: options.pop(name) for name in minimize.__kwdefaults__ or () if name in options}


def solve(
    problem: Problem,
    algorithm: Method | None = None,
    *,
    max_evaluations: int | None = None,
    runs: int | None = None,
    key: Any = 0,
    x0: PyTree = None,
    known: Any = None,
    target: Numeric | None = None,
    tolerance: Numeric | None = None,
    restarts: bool | None = None,
    epsilon: bool | None = None,
    local_search: bool | None = None,
    polish: Any = None,
    averaging: bool | None = None,
    history_size: int | None = _HISTORY_SIZE,
    observe: Callable[[View], PyTree] | None = None,
    keep_state: bool = False,
    resume: Result | None = None,
    precision: str | None = None,
    progress: bool = False,
    callback: Callable[[Progress], Any] | None = None,
    time_limit: float | None = None,
    checkpoint: FilePath | None = None,
    devices: Sequence[Any] | None = None,
    chunk_size: int | None = None,
    shard_population: bool = False,
    **unknown: NoReturn,
) -> Result | Any:
    """Solve a problem, once or many times. Inside a JAX transformation it is a pure function.

    A problem with several `objectives` gives a `Front`, as from `pareto`.
    `restarts`, `epsilon`, `local_search`, `polish` and `averaging` are on for `auto()` where they
    help, and off for the named algorithms, unless set. Ctrl-C returns the best so far.

    Args:
        problem: What to solve.
        algorithm: A DE or any other `Strategy`; `auto()` by default.
        max_evaluations: For each run, and never exceeded. By default 10,000, plus 2,000 for each
            dimension and 200 for each city, up to a million.
        runs: Independent runs, spread over all cores and devices. Run i draws from
            `fold_in(key, i)`, and each array of the result gets a leading axis.
        key: An int seed or a JAX key.
        x0: A design, or a stack of designs, to put in the first population.
        known: Old results, which the search builds on, and neither evaluates nor counts: a pair
            `(designs, values)`, an earlier `result.evaluated`, the path of that as a CSV file, or a
            list of the last two kinds. The values may be an `Outcome` of stacks, or a list of them.
        target: A run ends once a feasible value is at least this good.
        tolerance: A run ends once all members' values stay this close for ten generations.
        restarts: Whether a stalled run begins again, keeping its best design aside.
        epsilon: Whether small violations are forgiven early on, for thin feasible regions.
        local_search: Whether trials get 2-opt and Or-opt on tours, and the problem's `improve`.
        polish: Whether the best design's reals are refined by L-BFGS, or an optax optimiser for it.
            With constraints, True means SQP.
        averaging: Whether evaluations are repeated as noise demands, so that `fun` is a mean of
            fresh draws and has a `standard_error`.
        history_size: The most entries in `result.history`, or None for one each generation.
        observe: A JAX function of the population's `View`. What it returns at each entry of the
            history comes back as `result.observed`.
        keep_state: Whether the result has its `population`, and can be resumed.
        resume: Such a result, whose runs go on until they have spent `max_evaluations` in all. They
            keep their algorithm, refinements and random numbers.
        precision: "single" or "double" floats for this call alone; by default double for a host
            objective, and else JAX's setting. If that is single, a result in double has NumPy
            arrays, which JAX would round.
        progress: Whether to show a progress bar.
        callback: Gets a `Progress` a few times a second, and stops the job by returning True.
        time_limit: Seconds after which the job stops, compiling included.
        checkpoint: A file to save the job in as it goes, and to resume from if it exists.
            The budget may have grown since.
        devices: Where to run; by default all of JAX's devices, on all hosts.
        chunk_size: Runs that one core or device takes at once; by default, what fits.
        shard_population: Whether the devices share each generation's evaluations, not the runs.
    """
    refuse_unknown_options(unknown, solve)
    if not isinstance(problem, Problem):
        raise TypeError("solve needs a jaxde.Problem; for a function and a space, call minimize")
    options: dict[str, Any] = {
        "max_evaluations": max_evaluations,
        "x0": x0,
        "target": target,
        "tolerance": tolerance,
        "restarts": restarts,
        "epsilon": epsilon,
        "local_search": local_search,
        "polish": polish,
        "averaging": averaging,
        "history_size": history_size,
        "observe": observe,
    }
    how = RunOptions(
        runs=runs,
        key=key,
        keep_state=keep_state,
        resume=resume,
        known=known,
        precision=precision,
        progress=progress,
        callback=callback,
        time_limit=time_limit,
        checkpoint=checkpoint,
        devices=devices,
        chunk_size=chunk_size,
        shard_population=shard_population,
        forecast=max_evaluations is None,
    )
    try:
        return run(problem, algorithm, options, how.checked(problem))
    except Exception as error:
        shorten(error)
        raise
