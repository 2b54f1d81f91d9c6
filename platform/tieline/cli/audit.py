"""`tieline audit`."""

import click

from .django import database


@click.command()
def audit() -> None:
    """Recompute the ledger, reservations, curtailments and statements.

    Prints each mismatch with the records, and exits with 1 if there is one. A warning does not
    count: it names bookings that a change has left not fitting, whatever is cut. Nor does a note,
    which names what the rules Once and Neutral were not checked on, such as outdated settlements.
    """
    with database():
        from tieline.transactions.audit import audit as find_mismatches
        from tieline.transactions.audit import audit_warnings

        notes: list[str] = []
        mismatches, warnings = find_mismatches(notes), audit_warnings()
    for note in notes:
        click.echo(f"Note: {note}")
    for warning in warnings:
        click.echo(f"Warning: {warning}")
    for mismatch in mismatches:
        click.echo(mismatch)
    if count := len(mismatches):
        raise click.ClickException(f"The audit found {count} mismatch{'es' * (count != 1)}.")
    click.echo("The audit found no mismatch.")
