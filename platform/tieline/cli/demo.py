"""`tieline demo`: starts the platform and shows the example cases going through it."""

import os
import shlex
import signal
import sys
import threading
import webbrowser
from contextlib import ExitStack
from pathlib import Path

import click

from .audit import audit
from .display import console
from .django import setup
from .serve import stop_signal

_HOME = "tieline-demo"


@click.command()
@click.option(
    "--home",
    type=click.Path(file_okay=False, path_type=Path),
    default=_HOME,
    show_default=True,
    help="The folder for the demo's database.",
)
@click.option(
    "--admin", is_flag=True, help="Open the admin on the demo's data, logged in, until Ctrl-C."
)
def demo(home: Path, admin: bool) -> None:
    """Start the platform, send the example cases through it over HTTP, and exit.

    Exits with 1 if a figure is not the expected one, or the audit finds a mismatch.
    """
    # The ledger forgets nothing, so the demo must never reach a real installation.
    for name in ("DATABASE_URL", "REDIS_URL", "TIELINE_ALLOWED_HOSTS"):
        os.environ.pop(name, None)
    os.environ["TIELINE_HOME"] = str(home.resolve())
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(1))
    out = console()
    out.print("Starting the web server, the workers and the broker ...")
    setup()
    from tieline.access.services import create_key
    from tieline.cases.models import Case
    from tieline.embedded.stack import AlreadyRunning, StackError, running

    from .tour import Tour

    try:
        with ExitStack() as cleanup:
            try:
                stack = cleanup.enter_context(running(0))
                url = stack.url
            except AlreadyRunning as other:
                stack, url = None, other.url
            key = create_key("demo")
            if not (admin and Case.objects.exists()):
                Tour(url, key).run()
                click.get_current_context().invoke(audit)
            if admin:
                stop = stop_signal()
                _open_admin(url, key)
                if stack:
                    click.echo("Ctrl-C stops it.")
                    stack.supervise(stop)
                return
    except StackError as error:
        raise click.ClickException(str(error)) from None
    program = Path(sys.argv[0]).absolute()
    is_here = program.name == "tieline" and program.is_relative_to(Path.cwd())
    shown = program.relative_to(Path.cwd()) if is_here else "tieline"
    elsewhere = ["--home", str(home)] * (home != Path(_HOME))
    out.print("\nTo see all this in the admin, logged in:", style="bold")
    click.echo(f"  {shlex.join([str(shown), 'demo', '--admin', *elsewhere])}")


def _open_admin(url: str, key: str) -> None:
    from django.contrib.auth.hashers import make_password
    from django.contrib.auth.models import User

    from tieline.cases.models import Case
    from tieline.console.login import login_link

    from .tour import WEEK

    rights = {"is_staff": True, "is_superuser": True, "password": make_password(None)}
    user, _ = User.objects.get_or_create(username="demo", defaults=rights)
    week = Case.objects.filter(name=WEEK).first()
    link = url + login_link(user) + (f"?case={week.pk}" if week else "")
    click.echo(
        f"\nThis link logs you in to the admin, once:\n  {link}\n"
        f"The API is described at {url}/api/docs. Try:\n"
        f"  curl -H 'Authorization: Bearer {key}' {url}/api/v1/cases"
    )
    # Without a desktop, a text browser would take the terminal and use up the link.
    if sys.stdout.isatty() and (sys.platform == "darwin" or os.environ.get("DISPLAY")):
        threading.Thread(target=webbrowser.open, args=[link], daemon=True).start()
