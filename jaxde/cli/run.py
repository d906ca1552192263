"""`jaxde run`."""

import sys
from functools import partial
from pathlib import Path
from typing import Annotated

import typer

import jaxde
from jaxde.cli import options
from jaxde.cli.algorithms import make_algorithm
from jaxde.cli.files import check_outputs, deliver
from jaxde.cli.hosts import preparing_together
from jaxde.cli.runtime import configure_jax, despite_failure, running_user_code


def run(
    target: Annotated[
        str, typer.Argument(help="A name from jaxde list, a data file, or file.py:name.")
    ],
    *,
    runs: options.Runs = 1,
    algorithm: Annotated[
        str, options.tuning("NAME or NAME:key=value,...", "--algorithm", "-a", metavar="NAME")
    ] = "auto",
    tuning: options.Tuning,
    job: options.Job,
    goal: Annotated[
        float | None, options.job("End a run at a value this good.", "--target", metavar="VALUE")
    ] = None,
    loading: options.Loading,
    outputs: options.Outputs,
    tour: Annotated[Path | None, options.output("Write the best tour.")] = None,
    hosts: options.Hosts,
) -> None:
    """Solve one problem, once or many times."""
    configure_jax()
    import jaxde_problems
    from jaxde.cli.front_text import front_text
    from jaxde.cli.result_text import readings_text, result_json, result_text
    from jaxde.study.naming import with_name
    from jaxde_problems.combinatorial.tours import from_first_city, is_round_trip

    leading = not hosts.process_id
    with running_user_code():
        with preparing_together(hosts):
            name, method = make_algorithm(algorithm, tuning)
            if leading:
                inputs = [target, *filter(None, [loading.distances])]
                check_outputs(outputs, inputs, tour=tour, checkpoint=job.checkpoint)
            problem = jaxde_problems.load(target, **vars(loading))
            if tour is not None and problem.objectives:
                raise ValueError(f"--tour needs one objective, and {target} has several")
            if tour is not None and not isinstance(problem.space, jaxde.Tour):
                raise ValueError(f"--tour needs a problem about one tour, and {target} is not")
        progress = leading and sys.stderr.isatty()
        if progress and problem.reading:
            print(readings_text({problem.name or target: problem}), file=sys.stderr)
        keywords = {"runs": runs, "target": goal, "progress": progress, **job.keywords()}
        solving = partial(jaxde.solve, problem, method, **keywords)
        result, failure = despite_failure("result", solving)

    if tour is not None and is_round_trip(problem):
        result = result.replace(x=from_first_city(result.x))
    result = with_name(result, name)
    ((_, sample),) = jaxde.study.Study(result)._cells()
    tours = []
    if tour is not None and sample.best is not None:
        tours.append(partial(jaxde_problems.write_tour, tour, problem, sample.design(sample.best)))
    if leading:
        text = partial(result_json if outputs.json else result_text, problem, result)
        if problem.objectives and not outputs.json:
            text = partial(front_text, result)
        deliver(result, outputs, text, *tours)
    if failure is not None:
        raise failure
    if sample.stopped == jaxde.Status.INTERRUPTED:
        raise KeyboardInterrupt
