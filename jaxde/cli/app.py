"""The commands, gathered."""

import io
import os
import sys
from collections.abc import Sequence
from typing import Annotated

import typer

import jaxde
from jaxde.cli.check import check
from jaxde.cli.compare import compare
from jaxde.cli.errors import one_line
from jaxde.cli.listing import list_names
from jaxde.cli.options import with_groups
from jaxde.cli.report import report
from jaxde.cli.run import run

app = typer.Typer(add_completion=False, context_settings={"help_option_names": ["-h", "--help"]})
app.command()(with_groups(run))
app.command()(with_groups(compare))
app.command()(report)
app.command()(check)
app.command("list")(list_names)


def _show_version(wanted: bool) -> None:
    if wanted:
        print("jaxde", jaxde.__version__)
        raise typer.Exit


@app.callback()
def _overview(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version and exit.")
    ] = False,
) -> None:
    """Differential evolution in JAX. Try: jaxde run pressure-vessel --runs 20"""


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command, and return its exit status."""
    arguments = list(sys.argv[1:] if arguments is None else arguments)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # No name is worth losing a result for.
    try:
        command = typer.main.get_command(app)
        return command.main(arguments or ["--help"], "jaxde", standalone_mode=False) or 0
    except KeyboardInterrupt:
        return 130
    except Exception as error:
        if os.environ.get("JAXDE_TRACEBACK"):
            raise
        print("jaxde:", one_line(error), file=sys.stderr)
        return getattr(error, "exit_code", 1)
