"""`tieline audit`."""

import click

from .django import database


@click.command()
def audit() -> None:
    """Recompute the ledger, reservations and statements.

    Prints each mismatch with the records, and exits with 1 if there is one.
    """
    with database():
        from tieline.transactions.audit import audit as find_mismatches

        mismatches = find_mismatches()
    for mismatch in mismatches:
        click.echo(mismatch)
    if count := len(mismatches):
        raise click.ClickException(f"The audit found {count} mismatch{'es' * (count != 1)}.")
    click.echo("The audit found no mismatch.")
