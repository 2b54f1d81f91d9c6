"""The `tieline` command. Each subcommand imports what it needs only when it runs."""

import click

from .solve import solve, solvers


@click.group(context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(package_name="tieline")
def main() -> None:
    """Route, book and settle power trades between regional markets."""


for command in (solve, solvers):
    main.add_command(command)
