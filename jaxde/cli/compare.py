"""`jaxde compare`."""

import sys
from collections.abc import Iterable
from functools import partial
from typing import Annotated, Any

import typer

import jaxde
from jaxde.cli import options
from jaxde.cli.algorithms import make_algorithm
from jaxde.cli.files import check_outputs, deliver
from jaxde.cli.hosts import preparing_together
from jaxde.cli.runtime import configure_jax, despite_failure, running_user_code

_ALGORITHMS = options.tuning(
    "NAME or NAME:key=value,... Repeat it.", "--algorithm", "-a", metavar="NAME"
)
_GOALS = options.job(
    "What counts as a success. Once for each problem.", "--target", metavar="VALUE"
)


def compare(
    targets: Annotated[
        list[str], typer.Argument(help="Names from jaxde list, data files, or file.py:name.")
    ],
    *,
    runs: options.Runs = 20,
    algorithms: Annotated[list[str], _ALGORITHMS],
    tuning: options.Tuning,
    job: options.Job,
    goals: Annotated[list[float] | None, _GOALS] = None,
    success_gap: Annotated[
        float, options.job("How near the optimum a success is; relative above 1.")
    ] = 1e-6,
    loading: options.Loading,
    outputs: options.Outputs,
    hosts: options.Hosts,
) -> None:
    """Compare algorithms on problems, at equal budgets."""
    configure_jax()
    from jaxde.cli.result_text import readings_text, study_json, study_text
    from jaxde_problems import load

    leading = not hosts.process_id
    with running_user_code():
        with preparing_together(hosts):
            methods = _distinct(make_algorithm(text, tuning) for text in algorithms)
            if goals and len(goals) != len(targets):
                raise ValueError(f"give --target once for each of the {len(targets)} problems")
            if leading:
                check_outputs(outputs, [*targets, *filter(None, [loading.distances])])
                if job.checkpoint and job.checkpoint in (outputs.save, *(outputs.export or ())):
                    raise ValueError(f"--checkpoint needs {job.checkpoint} for its folder")
            problems = _by_name(targets, [load(target, **vars(loading)) for target in targets])
        progress = leading and sys.stderr.isatty()
        if progress and (readings := readings_text(problems)):
            print(readings, file=sys.stderr)
        comparing = partial(
            jaxde.study.compare,
            problems,
            methods,
            runs=runs,
            targets=dict(zip(problems, goals or (), strict=False)),
            success_gap=success_gap,
            progress=progress,
            **job.keywords(),
        )
        study, failure = despite_failure("study", comparing)

    if leading:
        text = partial(study_json if outputs.json else study_text, problems, study)
        deliver(study, outputs, text)
    if failure is not None:
        raise failure
    if study.stopped == jaxde.Status.INTERRUPTED:
        raise KeyboardInterrupt


def _by_name(targets: list[str], problems: list[Any]) -> dict[str, Any]:
    """Problems that share a name, such as files in two folders, go by their targets."""
    names = [problem.name for problem in problems]
    return _distinct(
        (name if name and names.count(name) == 1 else target, problem)
        for name, target, problem in zip(names, targets, problems, strict=True)
    )


def _distinct(pairs: Iterable[tuple[str, Any]]) -> dict[str, Any]:
    named = {}
    for name, item in pairs:
        if name in named:
            raise ValueError(f"{name} is given twice")
        named[name] = item
    return named
