"""`tieline solve` and `tieline solvers`: the library, with no server."""

import json
from typing import Any

import click

from .display import cell_text, console, print_table, progress_bar
from .reading import ReadingCommand, import_options, parse_settings, read_case_file


class BadInput(click.ClickException):
    exit_code = 2


@click.command(cls=ReadingCommand)
@click.argument("solver")
@click.argument("case_file", metavar="CASE")
@click.option("--set", "settings", multiple=True, metavar="NAME=VALUE", help="A solver option.")
@click.option("--start", metavar="TIME", help="Solve only from this period boundary on.")
@click.option("--end", metavar="TIME", help="Solve only up to this period boundary.")
@click.option("--json", "as_json", is_flag=True, help="Print the whole result as JSON.")
@click.option("--rows", type=click.IntRange(0), default=20, help="Most rows per table; 0 for all.")
@click.option("--time-limit", type=click.FloatRange(0), metavar="SECONDS", help="Stop after this.")
@import_options
def solve(
    solver: str,
    case_file: str,
    settings: tuple[str, ...],
    start: str | None,
    end: str | None,
    as_json: bool,
    rows: int,
    time_limit: float | None,
    **reading: Any,
) -> None:
    """Solve a case file.

    A TIME has its UTC offset, as in 2027-01-04T00:00+01:00. Periods keep the case's numbers.
    Exits with 0 for any result, whatever its status; 2 for bad input; 1 if the solver fails.
    """
    from tieline.console.period_numbers import renumbered
    from tieline_solvers import InvalidCase, Run, SolverFailure, UnknownSolver
    from tieline_solvers.host import (
        prepare,
        registry,
        result_text,
        run_solver,
        shared_tables,
        shift_periods,
    )

    try:
        plugin = registry().get(solver)
        whole = read_case_file(case_file, **reading)
        case = whole.window(start, end)
        options = prepare(plugin, case, parse_settings(settings))
        with progress_bar(solver) as report:
            run = Run(time_limit_s=time_limit, on_progress=report)
            result = run_solver(plugin, case, options, run)
    except (InvalidCase, UnknownSolver) as error:
        raise BadInput(str(error)) from None
    except SolverFailure as error:
        raise click.ClickException(str(error)) from None
    first_period = whole.horizon.period_at(case.horizon.start)
    if as_json:
        if first_period:
            result = shift_periods(result, first_period)
        for text in result_text(result, indent=1):
            click.echo(text, nl=False)
        click.echo()
        return
    out = console()
    out.print(f"{solver} on {case.name}: {result.status}", style="bold")
    if result.total_cost is not None:
        best = "exact method's" if result.lower_bound is None else "lower bound"
        gap = f", {result.gap:.2%} above the {best}" if (result.gap or 0) >= 5e-5 else ""
        out.print(f"Total cost {cell_text(result.total_cost)} {case.currency}{gap}")
    for warning in result.warnings:
        out.print(f"Warning: {warning}", style="yellow")
    own = plugin.tables(result) if isinstance(result, plugin.result_model) else []
    for table in own + shared_tables(result):
        print_table(table.title, table.columns, renumbered(table, first_period).rows, rows)


@click.command()
def solvers() -> None:
    """List the installed solvers and their options."""
    from tieline_solvers.host import registry

    out = console()
    for plugin in registry().solvers():
        out.print(f"{plugin.name} {plugin.version}", style="bold")
        out.print(f"  {plugin.summary}")
        for name, field in plugin.options_model.model_json_schema()["properties"].items():
            default = json.dumps(field["default"]).strip('"') if "default" in field else "VALUE"
            choices = f" ({', '.join(map(str, field['enum']))})" if "enum" in field else ""
            about = " ".join(field.get("description", "").split())
            out.print(f"  --set {name}={default}{choices}  {about}".rstrip())
    for fault in registry().faults():
        click.echo(f"Warning: {fault}", err=True)
