"""`tieline key`."""

import click

from .django import database


@click.group()
def key() -> None:
    """Manage API keys."""


@key.command()
@click.argument("name")
@click.option("--operator", is_flag=True, help="The key may see and do everything.")
def create(name: str, operator: bool) -> None:
    """Make a key, and print it as the last line."""
    if not operator:
        raise click.UsageError("Say what the key may do: --operator.")
    with database():
        from tieline.access.services import create_key

        secret = create_key(name)
    click.echo("Keep this key. Only its hash is stored, so it cannot be shown again.", err=True)
    click.echo(secret)
