"""How the commands that take a case file read it."""

import json
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

import click

if TYPE_CHECKING:
    from tieline_solvers import Case

F = TypeVar("F", bound=Callable[..., Any])

_OPTIONS = (
    click.option(
        "--add",
        "tables",
        multiple=True,
        type=click.Path(path_type=Path, exists=True, dir_okay=False),
        help="Merge in a table, such as of participants, generators or series; may be repeated.",
    ),
    click.option(
        "--column",
        multiple=True,
        metavar="HEADING=TARGET",
        help='Where a column of the table added before goes, such as "Netzlast=town.demand_mw"; '
        "may be repeated.",
    ),
    click.option(
        "--horizon",
        multiple=True,
        metavar="NAME=VALUE",
        help="Set the case's start, periods, period_minutes or time_zone, before any table is "
        "added; may be repeated. A grid file alone has one hour of 1970.",
    ),
    click.option("--currency", help="That of the case's costs, such as EUR; none is converted."),
    click.option("--time-zone", help="That of the added tables' times, if not the case's."),
    click.option(
        "--ac-ties", is_flag=True, help="Make a market of each bus area, with AC tie lines."
    ),
    click.option("--split-areas", is_flag=True, help="The same with controllable tie lines."),
    click.option("--snapshot", type=int, help="Read only this PyPSA snapshot, counted from 0."),
    click.option("--default-cost", type=float, help="Per MWh, for each generator with no cost."),
    click.option("--encoding", help="The code page of text that is not Unicode, such as cp1250."),
    click.option(
        "--decimal-mark", type=click.Choice(["point", "comma"]), help="For 1.234 or 1,234."
    ),
    click.option("--date-order", type=click.Choice(["dmy", "mdy", "ymd"]), help="For 01/02/2027."),
)


class ReadingCommand(click.Command):
    """Gives `column` as a list for each table: a --column belongs to the --add before it."""

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        order = self.make_parser(ctx).parse_args(list(args))[2]
        rest = super().parse_args(ctx, args)
        tables, given = ctx.params["tables"] or (), list(ctx.params["column"] or ())
        if given and not tables:
            raise click.UsageError("--column needs a table, given with --add.", ctx)
        by_table: list[list[str]] = [[] for _ in tables]
        added = 0
        for parameter in order:
            added += parameter.name == "tables"
            if parameter.name == "column":
                by_table[max(added - 1, 0)].append(given.pop(0))
        ctx.params["column"] = by_table
        return rest


def parse_settings(pairs: tuple[str, ...], flag: str = "--set") -> dict[str, Any]:
    """NAME=VALUE pairs as a mapping. A value that is not JSON is text."""
    options = {}
    for pair in pairs:
        name, equals, value = pair.partition("=")
        if not equals:
            raise click.BadParameter(f'"{pair}" must read NAME=VALUE', param_hint=flag)
        try:
            options[name] = json.loads(value.lower() if value in ("True", "False") else value)
        except ValueError:
            options[name] = value
    return options


def import_options(command: F) -> F:
    """Adds the keywords of `read_case_file` to a `ReadingCommand`."""
    for option in reversed(_OPTIONS):
        command = option(command)
    return command


def print_import_warnings(warnings: list[str]) -> None:
    """On standard error, so that JSON on standard output stays whole."""
    for warning in warnings:
        click.echo(f"Warning: {warning}", err=True)


def read_case_file(
    source: str | Path,
    tables: tuple[Path, ...],
    column: list[list[str]],
    horizon: tuple[str, ...],
    currency: str | None,
    **options: Any,
) -> "Case":
    """The case with the tables merged in. Each reader gets the options that it knows."""
    from tieline_solvers import formats, load_case

    def known(model: type[formats.ImportOptions | formats.TableOptions]) -> dict[str, Any]:
        return {key: value for key, value in options.items() if key in model.model_fields}

    imported = formats.import_path(source, **known(formats.ImportOptions))
    case = imported.case
    print_import_warnings(imported.warnings)
    if horizon or currency:
        document = case.model_dump(mode="json")
        document["horizon"] |= parse_settings(horizon, "--horizon")
        case = load_case(document | {"currency": currency or case.currency})
    for path, columns in zip(tables, column, strict=True):
        added = formats.import_table(
            path.read_bytes(), path.name, case, columns=columns, **known(formats.TableOptions)
        )
        case = added.case
        print_import_warnings(added.warnings)
    return case
