"""`Prefer: wait=N` (RFC 7240): answer with the outcome of queued work if it comes in time."""

import re
import time
from typing import Any

from django.db.models import Model, Q, QuerySet
from drf_spectacular.utils import OpenApiParameter
from rest_framework.request import Request

from .waiting_room import Waiter, next_look_s

LONGEST_WAIT_S = 120
# The key under which the web server puts its `WaitingRoom` into the WSGI environment.
ROOM = "tieline.waiting_room"
PREFER = OpenApiParameter(
    "Prefer",
    location=OpenApiParameter.HEADER,
    description=f"`wait=N` waits up to N seconds ({LONGEST_WAIT_S} at most) for the outcome.",
)
_WAIT = re.compile(r'(?:^|,)\s*wait\s*=\s*"?([0-9]{1,9})', re.IGNORECASE)


class Wait:
    """The time that a request allows for waiting, from now."""

    def __init__(self, request: Request, default_s: int = 0) -> None:
        wish = _WAIT.search(request.headers.get("Prefer", ""))
        self._request, self._started_s = request, time.monotonic()
        self._deadline_s = self._started_s + min(
            int(wish[1]) if wish else default_s, LONGEST_WAIT_S
        )
        self._heard_of: set[int | None] = set()

    def has_time(self) -> bool:
        return time.monotonic() < self._deadline_s

    def for_row(self, model: type[Model], pk: int, is_open: Q, job_id: int | None) -> bool:
        """Sleeps until the row may have stopped meeting `is_open`. False if the wait is over."""
        if not self.has_time():
            return False
        if (room := self._request.META.get(ROOM)) is None:
            # Under another WSGI server, the request keeps its thread and looks for itself.
            look_at_s = min(next_look_s(self._started_s), self._deadline_s)
            time.sleep(max(look_at_s - time.monotonic(), 0))
            return True
        client = self._request.META["gunicorn.socket"]
        # Word counts once: it may be of another installation's job, on a shared broker.
        expected = None if job_id in self._heard_of else job_id
        self._heard_of.add(job_id)
        waiter = Waiter(model, pk, is_open, client, self._started_s, expected)
        return bool(room.wait(waiter, self._deadline_s))


def wait_while(
    request: Request, rows: QuerySet[Any], is_open: Q, default_s: int = 0, *, job: str = ""
) -> None:
    """Waits as long as the request allows, while any of the rows meets `is_open`.

    Name the rows in `rows` alone: requests with an equal `is_open` share one query. `job` is the
    field that holds the id of the job which closes a row.
    """
    wait = Wait(request, default_s)
    # The newest is likely to close last.
    newest = rows.filter(is_open).order_by("-pk").values_list("pk", job or "pk")
    while wait.has_time() and (found := newest.first()):
        if not wait.for_row(rows.model, found[0], is_open, found[1] if job else None):
            return
