"""The `jaxde` command. JAX is imported only once a command runs, so that `--help` is quick."""

from jaxde.cli.app import main

__all__ = ["main"]
