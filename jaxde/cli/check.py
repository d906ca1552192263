"""`jaxde check`."""

from typing import Annotated

import typer

from jaxde.cli.runtime import configure_jax


def check(
    runs: Annotated[
        int, typer.Option(help="The most runs to time at once.", min=1, metavar="N")
    ] = 1024,
    precision: Annotated[str, typer.Option(metavar="single|double")] = "single",
    quick: Annotated[bool, typer.Option("--quick", help="Two small problems only.")] = False,
) -> None:
    """Check this machine's GPU against its CPU, and time jaxde on it beside evosax."""
    configure_jax()
    import jax

    from jaxde.cli import command_buffers, device_report
    from jaxde.precision import floats

    with floats(precision):
        print(device_report.heading(), end="\n\n", flush=True)
        table, agreed = device_report.agreement(quick)
        print(table, end="\n\n", flush=True)
        print(device_report.speed(runs, quick), flush=True)
    if jax.default_backend() == "gpu":
        settings = command_buffers.SETTINGS.items()
        times = {name: command_buffers.timed(own, runs, quick, precision) for name, own in settings}
        print(f"\n{command_buffers.report(times)}")
    if not agreed:
        raise ValueError("the device's results are not the CPU's; please report the table")
