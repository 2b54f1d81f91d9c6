"""`tieline demo`: starts the platform and shows the example cases going through it."""

import os
import shlex
import signal
import sys
from contextlib import ExitStack
from pathlib import Path

import click

from .display import console
from .django import setup


@click.command()
@click.option(
    "--home",
    type=click.Path(file_okay=False, path_type=Path),
    default="tieline-demo",
    show_default=True,
    help="The folder for the demo's database.",
)
def demo(home: Path) -> None:
    """Start the platform, send the example cases through it over HTTP, and exit."""
    # The ledger forgets nothing, so the demo must never reach a real installation.
    for name in ("DATABASE_URL", "REDIS_URL", "TIELINE_ALLOWED_HOSTS"):
        os.environ.pop(name, None)
    os.environ["TIELINE_HOME"] = str(home.resolve())
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(1))
    out = console()
    out.print("Starting the web server, the workers and the broker ...")
    setup()
    from tieline.access.services import create_key
    from tieline.embedded.stack import AlreadyRunning, StackError, running

    from .tour import Tour

    with ExitStack() as cleanup:
        try:
            url = cleanup.enter_context(running(0)).url
        except AlreadyRunning as other:
            url = other.url
        except StackError as error:
            raise click.ClickException(str(error)) from None
        key = create_key("demo")
        first = Tour(url, key).run()
    program = Path(sys.argv[0]).resolve()
    shown = program.relative_to(Path.cwd()) if program.is_relative_to(Path.cwd()) else "tieline"
    out.print("\nTo browse all this, start the platform on the demo's data:", style="bold")
    click.echo(
        f"  export TIELINE_HOME={shlex.quote(str(home))}\n"
        f"  {shown} manage createsuperuser    # once, for the admin's login\n"
        f"  {shown} serve\n"
        "Then open http://127.0.0.1:8000/admin/ or http://127.0.0.1:8000/api/docs, or call:\n"
        f"  curl -H 'Authorization: Bearer {key}' \\\n"
        f"    http://127.0.0.1:8000/api/v1/cases/{first}/transactions"
    )
