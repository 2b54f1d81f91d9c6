"""The commands that run the platform: all of it, or one process of it."""

import signal
import threading

import click

from .django import setup


def _stop_signal() -> threading.Event:
    stop = threading.Event()
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        signal.signal(number, lambda *_: stop.set())
    return stop


@click.command()
@click.option("--port", type=click.IntRange(0, 65535), default=8000, show_default=True)
def serve(port: int) -> None:
    """Run the whole platform on loopback, until Ctrl-C.

    State is kept in TIELINE_HOME (~/.tieline). DATABASE_URL and REDIS_URL replace the embedded
    SQLite database and broker. Port 0 takes any free one.
    """
    stop = _stop_signal()
    setup()
    from tieline.embedded.stack import StackError, running

    try:
        with running(port) as stack:
            click.echo(f"Tieline is running at {stack.url}")
            click.echo(
                f"  API docs  {stack.url}/api/docs  (key: tieline key create NAME --operator)"
            )
            click.echo(f"  Admin     {stack.url}/admin/    (login: tieline manage createsuperuser)")
            stack.supervise(stop)
    except StackError as error:
        raise click.ClickException(str(error)) from None


@click.command()
@click.option("--bind", default="127.0.0.1:8000", show_default=True)
@click.option("--processes", type=click.IntRange(1), default=2, show_default=True)
@click.option("--threads", type=click.IntRange(1), default=16, show_default=True)
def web(bind: str, processes: int, threads: int) -> None:
    """Run only the web server."""
    setup()
    from tieline.embedded.web import WebServer

    WebServer(bind, processes, threads).run()


@click.command()
@click.argument("role", type=click.Choice(["live", "batch"]))
@click.option("--processes", type=click.IntRange(1), default=2, show_default=True)
def worker(role: str, processes: int) -> None:
    """Run only a worker: "live" for bookings and quotes, "batch" for studies."""
    setup()
    from tieline.jobs.worker import work

    work(role, processes)


@click.command()
def sweep() -> None:
    """Run only the sweeper, which queues lost jobs again."""
    stop = _stop_signal()
    setup()
    from tieline.jobs.sweeper import sweep_until

    sweep_until(stop)
