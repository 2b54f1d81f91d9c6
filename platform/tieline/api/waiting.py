"""`Prefer: wait=N` (RFC 7240): answer with the outcome of queued work if it comes in time."""

import re
import time
from typing import Any

from django.db.models import Q, QuerySet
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


def wait_while(request: Request, rows: QuerySet[Any], is_open: Q, default_s: int = 0) -> None:
    """Waits as long as the request allows, while any of the rows meets `is_open`.

    Name the rows in `rows` alone: requests with an equal `is_open` share one query.
    """
    wish = _WAIT.search(request.headers.get("Prefer", ""))
    started_s, room = time.monotonic(), request.META.get(ROOM)
    deadline_s = started_s + min(int(wish[1]) if wish else default_s, LONGEST_WAIT_S)
    # The newest is likely to close last.
    newest = rows.filter(is_open).order_by("-pk").values_list("pk", flat=True)
    while time.monotonic() < deadline_s and (pk := newest.first()) is not None:
        if room is None:
            # Under another WSGI server, the request keeps its thread and looks for itself.
            time.sleep(max(min(next_look_s(started_s), deadline_s) - time.monotonic(), 0))
            continue
        waiter = Waiter(rows.model, pk, is_open, request.META["gunicorn.socket"], started_s)
        if not room.wait(waiter, deadline_s):
            return
