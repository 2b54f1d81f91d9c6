"""The `tieline` command. Each subcommand imports what it needs only when it runs."""

import io
import sys

import click

from .audit import audit
from .batch import batch
from .convert import convert
from .demo import demo
from .django import manage
from .keys import key
from .serve import serve, sweep, web, worker
from .solve import solve, solvers


@click.group(context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(package_name="tieline")
def main() -> None:
    """Route, book and settle power trades between regional markets."""
    # Output that is redirected on Windows has a code page that lacks most of the world's letters.
    if isinstance(sys.stdout, io.TextIOWrapper) and sys.stdout.errors == "strict":
        sys.stdout.reconfigure(errors="backslashreplace")


for command in (
    audit,
    batch,
    convert,
    demo,
    key,
    manage,
    serve,
    solve,
    solvers,
    sweep,
    web,
    worker,
):
    main.add_command(command)
