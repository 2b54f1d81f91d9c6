"""`tieline batch`: submits a batch to a running server and follows it."""

import json
import time
import uuid
from pathlib import Path
from typing import IO, TYPE_CHECKING, Any

import click

from tieline.retry_after import asked_wait_s

from .display import console, print_table, progress_bar
from .solve import BadInput

if TYPE_CHECKING:
    import httpx

_PATIENCE_S = 60
_PAUSE_S = 1
_LONGEST_PAUSE_S = 300


@click.command()
@click.argument("file", type=click.File("rb"))
@click.option("--url", envvar="TIELINE_URL", default="http://127.0.0.1:8000", show_default=True)
@click.option("--key", envvar="TIELINE_KEY", required=True, help="Or set TIELINE_KEY.")
@click.option(
    "--csv",
    "csv_path",
    type=click.Path(dir_okay=False, path_type=Path),
    help="Also write the table to this file.",
)
@click.option("--start", help="Solve only from this period boundary, with its UTC offset.")
@click.option("--end", help="Solve only up to this period boundary.")
@click.option("--per", type=click.Choice(["day"]), help="Run one job for each local day.")
@click.option("--json", "as_json", is_flag=True, help="Print the whole table as JSON.")
@click.option("--rows", type=click.IntRange(0), default=20, help="Most rows shown; 0 for all.")
def batch(
    file: IO[bytes],
    url: str,
    key: str,
    csv_path: Path | None,
    as_json: bool,
    rows: int,
    **window: str | None,
) -> None:
    """Submit a list of jobs, a job per day or a sweep, wait for it, and print the comparison.

    FILE holds the JSON that POST /batches takes; "-" reads standard input. Ctrl-C cancels the
    batch. Exits with 0 if every job succeeded, 2 for a refused request, and 1 otherwise.
    """
    import httpx

    try:
        headers = {"Authorization": f"Bearer {key.strip()}"}
        http = httpx.Client(base_url=f"{url.rstrip('/')}/api/v1", headers=headers, timeout=120)
    except (httpx.InvalidURL, UnicodeError) as error:
        raise BadInput(f"The URL or the key cannot be used: {error}") from None
    with http:
        once = {"Content-Type": "application/json", "Idempotency-Key": str(uuid.uuid4())}
        info = _ask(http, "POST", "/batches", content=_body(file, window), headers=once).json()
        path = f"/batches/{info['id']}"
        click.echo(f"Batch {info['id']}: {info['total']:,} jobs", err=True)
        for warning in info.get("warnings", ()):
            click.echo(f"Warning: {warning}", err=True)
        try:
            info = _follow(http, path, info)
        except KeyboardInterrupt:
            # A 409 says that it has just finished.
            _ask(http, "POST", f"{path}/cancel", fine=409)
            info = _ask(http, "GET", path).json()
        table = _ask(http, "GET", f"{path}/table").json()
        if as_json:
            click.echo(json.dumps(table))
        else:
            _show(table, rows)
            console().print(f"\nThe batch is {info['status']}: {_counts(info)}")
        if csv_path:
            try:
                csv_path.write_bytes(_ask(http, "GET", f"{path}/table.csv").content)
            except OSError as error:
                raise click.FileError(str(csv_path), error.strerror) from None
    if info["counts"]["succeeded"] < info["total"]:
        raise SystemExit(1)


def _body(file: IO[bytes], window: dict[str, str | None]) -> bytes:
    """The flags take the place of the file's own keys."""
    if not (given := {key: value for key, value in window.items() if value}):
        return file.read()
    from tieline_solvers import InvalidCase
    from tieline_solvers.host import read_json

    try:
        body = read_json(file.read())
    except InvalidCase as error:
        raise BadInput(str(error)) from None
    if not isinstance(body, dict) or "jobs" in body:
        raise BadInput(f"--{next(iter(given))} needs a file with one case and one solver.")
    return json.dumps(body | given).encode()


def _ask(
    http: "httpx.Client", method: str, path: str, fine: int = 200, **more: Any
) -> "httpx.Response":
    """A batch can run for hours, so a restart of the server is waited out.

    The POST is safe to repeat, since it carries one `Idempotency-Key` throughout.
    """
    import httpx

    deadline_s = None
    while True:
        asked_s = 0.0
        try:
            answer = http.request(method, path, **more)
        except httpx.UnsupportedProtocol as error:
            raise click.ClickException(f"The URL cannot be used: {error}") from None
        except httpx.TransportError as error:
            failure = str(error) or type(error).__name__
        else:
            if answer.is_success or (answer.status_code == fine and not _is_in_flight(answer)):
                return answer
            failure = _explained(answer)
            asked_s = asked_wait_s(answer.headers.get("Retry-After"), _LONGEST_PAUSE_S)
            if _is_in_flight(answer):
                # The server is still at work on an earlier try.
                deadline_s = time.monotonic() + _PATIENCE_S
            elif answer.status_code < 500 and answer.status_code not in (408, 429):
                raise BadInput(failure)
        if deadline_s is None:
            deadline_s = time.monotonic() + _PATIENCE_S
            click.echo(f"Trying again for {_PATIENCE_S} s: {failure}", err=True)
        if time.monotonic() >= deadline_s:
            raise click.ClickException(f"{method} {http.base_url}{path[1:]} failed: {failure}")
        time.sleep(max(asked_s, _PAUSE_S))


def _is_in_flight(answer: "httpx.Response") -> bool:
    return answer.status_code == 409 and "Retry-After" in answer.headers


def _explained(answer: "httpx.Response") -> str:
    if answer.headers.get("Content-Type") != "application/problem+json":
        return f"The server answered {answer.status_code} {answer.reason_phrase}."
    problem = answer.json()
    faults = [f"{fault['place']}: {fault['message']}" for fault in problem["errors"]]
    return "\n".join(faults[:20]) or str(problem["detail"])


def _counts(info: Any) -> str:
    return ", ".join(f"{count:,} {status}" for status, count in info["counts"].items() if count)


def _follow(http: "httpx.Client", path: str, info: Any) -> Any:
    with progress_bar(info["name"] or "batch") as report:
        while info["status"] in ("queued", "running"):
            report(info["progress"], _counts(info))
            info = _ask(http, "GET", path, headers={"Prefer": "wait=1"}).json()
    return info


def _show(table: Any, most_rows: int) -> None:
    """Only the columns that tell something."""
    columns = {name: [row[at] for row in table["rows"]] for at, name in enumerate(table["columns"])}
    shown = {
        name: cells
        for name, cells in columns.items()
        if name != "job"
        and any(cell is not None for cell in cells)
        and (name not in ("case", "solver") or len(set(cells)) > 1)
    }
    print_table("Comparison", list(shown), list(zip(*shown.values(), strict=True)), most_rows)
