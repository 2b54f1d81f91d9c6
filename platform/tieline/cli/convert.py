"""`tieline convert`: a case from one file format to another."""

from pathlib import Path
from typing import Any

import click

from .reading import ReadingCommand, import_options, read_case_file
from .solve import BadInput


@click.command(cls=ReadingCommand)
@click.argument("source", required=False, type=click.Path(path_type=Path))
@click.argument("target", required=False, type=click.Path(path_type=Path, dir_okay=False))
@click.option(
    "--template",
    type=click.Path(path_type=Path, dir_okay=False),
    help="Write a small case to fill in, in place of converting one.",
)
@import_options
@click.option("--force", is_flag=True, help="Replace the target if it exists.")
def convert(
    source: Path | None,
    target: Path | None,
    template: Path | None,
    force: bool,
    **reading: Any,
) -> None:
    """Convert a case to JSON, a workbook or a zip of CSV tables.

    SOURCE is one of these, a MATPOWER .m or .mat file, pandapower's JSON, PyPSA's netCDF,
    workbook or CSV folder, or with the extra "grids" a PSS/E, CGMES, UCTE-DEF or XIIDM grid.

    TARGET ends in .json, .xlsx or .zip; without it, JSON goes to standard output.

    Exits with 2 for bad input, and then writes nothing.
    """
    from tieline_solvers import InvalidCase, SolverFailure, formats

    if template and not (source or reading["tables"]):
        _write(template, formats.template(_form(template, force)))
        return
    if template or source is None:
        raise click.UsageError("Give either SOURCE or --template.")
    form = _form(target, force) if target else "json"
    try:
        content = formats.export_case(read_case_file(source, **reading), form)
    except (InvalidCase, OSError) as error:
        raise BadInput(str(error)) from None
    except SolverFailure as error:
        raise click.ClickException(str(error)) from None
    if target is None:
        click.echo(content, nl=False)
    else:
        _write(target, content)


def _form(target: Path, force: bool) -> str:
    from tieline_solvers.formats import FORMS

    if (form := target.suffix.lower()[1:]) not in FORMS:
        raise BadInput(f"{target}: the name must end in one of .{', .'.join(FORMS)}")
    if target.exists() and not force:
        raise BadInput(f"{target}: already exists; --force replaces it")
    return form


def _write(target: Path, content: bytes) -> None:
    try:
        target.write_bytes(content)
    except OSError as error:
        raise BadInput(f"{target}: cannot be written: {error.strerror}") from None
    click.echo(f"Wrote {target}", err=True)
