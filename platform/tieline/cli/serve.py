"""The commands that run the platform: all of it, or one process of it."""

import os
import shutil
import signal
import tempfile
import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import click

from .django import setup

_alive_file = click.option(
    "--alive-file",
    "pulse",
    type=click.Path(dir_okay=False, path_type=Path),
    callback=lambda context, option, path: path.touch if path else lambda: None,
    help="Touch this file every few seconds while all is well, for a health check.",
)


def stop_signal() -> threading.Event:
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
    stop = stop_signal()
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
@click.option(
    "--threads",
    type=click.IntRange(1),
    default=16,
    show_default=True,
    help="How many requests a process works on at once. Those that wait do not count.",
)
def web(bind: str, processes: int, threads: int) -> None:
    """Run only the web server."""
    # Each process counts its requests in a file there, and /metrics adds them up.
    folder = os.environ["PROMETHEUS_MULTIPROC_DIR"] = tempfile.mkdtemp(prefix="tieline-metrics-")
    master = os.getpid()
    try:
        setup()
        from tieline.embedded.web import WebServer

        WebServer(bind, processes, threads).run()
    finally:
        if os.getpid() == master:
            shutil.rmtree(folder, ignore_errors=True)


@click.command()
@click.argument("role", type=click.Choice(["live", "batch"]))
@click.option("--processes", type=click.IntRange(1), default=2, show_default=True)
@_alive_file
def worker(role: str, processes: int, pulse: Callable[[], None]) -> None:
    """Run only a worker: "live" for bookings and quotes, "batch" for studies and batches."""
    setup()
    from tieline.jobs.worker import work

    work(role, processes, pulse)


@click.command()
@_alive_file
def sweep(pulse: Callable[[], None]) -> None:
    """Run only the sweeper, which queues lost jobs again, delivers webhooks and prunes."""
    stop = stop_signal()
    setup()
    from tieline.events.delivery import deliver_until
    from tieline.jobs.sweeper import sweep_until
    from tieline.retention import prune_until

    # If one fails the process ends, so that whatever supervises it starts all again.
    with ThreadPoolExecutor() as pool:
        loops = [pool.submit(deliver_until, stop), pool.submit(sweep_until, stop, pulse)]
        loops.append(pool.submit(prune_until, stop))
        for loop in loops:
            loop.add_done_callback(lambda _: stop.set())
    for loop in loops:
        loop.result()
