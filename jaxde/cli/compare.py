"""`jaxde compare`."""

import sys
from collections.abc import Iterable
from typing import Annotated, Any

import typer

import jaxde
from jaxde.cli import options
from jaxde.cli.algorithms import make_algorithm
from jaxde.cli.files import check_outputs, deliver
from jaxde.cli.hosts import preparing_together
from jaxde.cli.runtime import configure_jax, running_user_code


def compare(
    targets: Annotated[
        list[str], typer.Argument(help="Names from jaxde list, data files, or file.py:name.")
    ],
    *,
    runs: options.Runs = 20,
    algorithms: Annotated[
        list[str],
        options.tuning(
            "NAME or NAME:key=value,... Repeat it.", "--algorithm", "-a", metavar="NAME"
        ),
    ],
    tuning: options.Tuning,
    job: options.Job,
    success_gap: Annotated[
        float, options.job("How near the optimum a success is; relative above 1.")
    ] = 1e-6,
    loading: options.Loading,
    outputs: options.Outputs,
    hosts: options.Hosts,
) -> None:
    """Compare algorithms on problems, at equal budgets."""
    configure_jax()
    import jaxde_problems
    from jaxde.study.exporting import study_data
    from jaxde.study.text import strict_json

    leading = not hosts.process_id
    with running_user_code():
        with preparing_together(hosts):
            methods = _distinct(make_algorithm(text, tuning) for text in algorithms)
            if leading:
                check_outputs(outputs, targets)
                if job.checkpoint and job.checkpoint in (outputs.save, *(outputs.export or ())):
                    raise ValueError(f"--checkpoint needs {job.checkpoint} for its folder")
            loaded = [jaxde_problems.load(target, **vars(loading)) for target in targets]
            names = [problem.name for problem in loaded]
            problems = _distinct(
                (
                    problem.name if problem.name and names.count(problem.name) == 1 else target,
                    problem,
                )
                for target, problem in zip(targets, loaded, strict=True)
            )
        study = jaxde.study.compare(
            problems,
            methods,
            runs=runs,
            success_gap=success_gap,
            progress=leading and sys.stderr.isatty(),
            **job.keywords(),
        )

    if leading:
        deliver(
            study, outputs, lambda: strict_json(study_data(study)) if outputs.json else repr(study)
        )
    if study.stopped == jaxde.Status.INTERRUPTED:
        raise KeyboardInterrupt


def _distinct(pairs: Iterable[tuple[str, Any]]) -> dict[str, Any]:
    named = {}
    for name, item in pairs:
        if name in named:
            raise ValueError(f"{name} is given twice")
        named[name] = item
    return named
