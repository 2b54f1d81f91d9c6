"""Starts Django for the subcommands that need it."""

import os
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext

import click

# These may be the first that anyone runs. Others, such as `migrate`, must find the schema as it is.
_ABOUT_USERS = ("createsuperuser", "changepassword", "axes_")


def setup() -> None:
    import django
    from django.core.exceptions import ImproperlyConfigured

    # Work is spread over processes; BLAS threads on top of them only compete.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    os.environ.setdefault("DJANGO_SETTINGS_MODULE", "tieline.settings")
    try:
        django.setup()
    except ImproperlyConfigured as error:
        raise click.ClickException(str(error)) from None


@contextmanager
def database() -> Iterator[None]:
    """For commands that use the services: the schema is current, and refusals become messages."""
    setup()
    from django.core.management import call_command
    from django.db import DatabaseError

    from tieline.api.errors import Conflict
    from tieline_solvers import InvalidCase

    try:
        call_command("migrate", verbosity=0)
        yield
    except (Conflict, InvalidCase) as error:
        raise click.ClickException(str(error)) from None
    except DatabaseError as error:
        raise click.ClickException(f"The database cannot be used: {error}") from None


@click.command(context_settings={"ignore_unknown_options": True}, add_help_option=False)
@click.argument("arguments", nargs=-1, type=click.UNPROCESSED)
def manage(arguments: tuple[str, ...]) -> None:
    """Run a Django command, as manage.py does."""
    setup()
    from django.core.management import execute_from_command_line
    from django.db import DatabaseError

    about_users = arguments and arguments[0].startswith(_ABOUT_USERS)
    try:
        with database() if about_users else nullcontext():
            execute_from_command_line(["tieline manage", *arguments])
    except DatabaseError as error:
        if "--traceback" in arguments:
            raise
        hint = 'If it is new, run "tieline manage migrate" first.'
        raise click.ClickException(f"The database cannot be used: {error}\n{hint}") from None
