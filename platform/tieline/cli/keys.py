"""`tieline key`."""

import click

from .django import database


@click.group()
def key() -> None:
    """Manage API keys."""


@key.command()
@click.argument("name")
@click.option("--operator", is_flag=True, help="The key may see and do everything.")
@click.option("--case", metavar="NAME", help="The case of --market or --participant.")
@click.option("--market", metavar="ID", help="The key is that of this market's operator.")
@click.option(
    "--participant",
    "participants",
    metavar="ID",
    multiple=True,
    help="The key is a trader's, and acts for this participant. Repeat it for more.",
)
@click.option("--expires", metavar="TIME", help="When it ends, such as 2027-06-30T00:00:00Z.")
@click.option(
    "--rate",
    type=click.IntRange(0),
    metavar="N",
    help="Requests per minute, in place of the default; 0 for no limit.",
)
def create(
    name: str,
    operator: bool,
    case: str | None,
    market: str | None,
    participants: tuple[str, ...],
    expires: str | None,
    rate: int | None,
) -> None:
    """Make a key, and print it as the last line."""
    if [operator, bool(market), bool(participants)].count(True) != 1 or operator == bool(case):
        raise click.UsageError(
            "Say what the key may do: --operator, or --case with either --market or --participant."
        )
    with database():
        from tieline.access.services import create_key
        from tieline.api.rules import Role

        secret = create_key(
            name,
            Role.OPERATOR if operator else Role.MARKET if market else Role.TRADER,
            case=case,
            market=market,
            participants=participants,
            expires_at=expires,
            rate_per_minute=rate,
        )
    click.echo("Keep this key. Only its hash is stored, so it cannot be shown again.", err=True)
    click.echo(secret)


@key.command(name="list")
def list_keys() -> None:
    """Print each key's prefix, name, role, state, expiry and scope, with tabs between."""
    with database():
        from tieline.access.models import ApiKey
        from tieline.access.services import scope_of

        for row in ApiKey.objects.select_related("case", "market").order_by("pk"):
            scope = scope_of(row)
            own = scope.market or ", ".join(sorted(scope.participants))
            expiry = f"{row.expires_at:%Y-%m-%dT%H:%M:%SZ}" if row.expires_at else "-"
            reach = f"{scope.case_name}: {own}" if scope.case_name else "-"
            click.echo("\t".join([row.prefix, row.name, row.role, row.state, expiry, reach]))


@key.command()
@click.argument("prefix_or_name")
def revoke(prefix_or_name: str) -> None:
    """End a key for good, given its prefix or its name."""
    with database():
        from tieline.access.models import ApiKey
        from tieline.access.services import revoke_key

        keys = ApiKey.objects.filter(revoked_at=None)
        found = list(keys.filter(prefix=prefix_or_name) or keys.filter(name=prefix_or_name))
        if not found:
            raise click.ClickException('No such key is left to revoke; see "tieline key list".')
        if len(found) > 1:
            prefixes = ", ".join(row.prefix for row in found)
            raise click.ClickException(f"Several keys have this name. Give a prefix: {prefixes}.")
        revoke_key(found[0])
    click.echo(f"Revoked {found[0]}.")
