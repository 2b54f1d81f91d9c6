"""`Prefer: wait=N` (RFC 7240): answer with the outcome of queued work if it comes in time."""

import re
import time
from collections.abc import Callable

from drf_spectacular.utils import OpenApiParameter
from rest_framework.request import Request

LONGEST_WAIT_S = 120
PREFER = OpenApiParameter(
    "Prefer",
    location=OpenApiParameter.HEADER,
    description=f"`wait=N` waits up to N seconds ({LONGEST_WAIT_S} at most) for the outcome.",
)
_WAIT = re.compile(r'(?:^|,)\s*wait\s*=\s*"?([0-9]{1,9})', re.IGNORECASE)


def wait_until(request: Request, is_done: Callable[[], bool], default_s: int = 0) -> None:
    wish = _WAIT.search(request.headers.get("Prefer", ""))
    started = time.monotonic()
    deadline = started + min(int(wish[1]) if wish else default_s, LONGEST_WAIT_S)
    while (now := time.monotonic()) < deadline and not is_done():
        # Pauses grow with the wait: quick work is seen at once, and long work costs few queries.
        time.sleep(min(0.004 + (now - started) / 8, 0.25, deadline - now))
