"""Gives each request an id, a log line and a place in the metrics."""

import logging
import re
import time
import uuid
from collections.abc import Callable

from django.http import HttpRequest, HttpResponse
from prometheus_client import Histogram

from . import logs

Handler = Callable[[HttpRequest], HttpResponse]

_log = logging.getLogger("tieline.requests")
_USABLE_ID = re.compile(r"[\w.:=-]{1,100}", re.ASCII)
_METHODS = ("GET", "HEAD", "POST", "PUT", "PATCH", "DELETE", "OPTIONS")
_DURATION = Histogram(
    "tieline_http_request_duration_seconds",
    "Time to answer, with any wait for an outcome.",
    ["method", "route", "status"],
    buckets=(0.01, 0.03, 0.1, 0.3, 1, 3, 10, 30, 120),
)


def middleware(answer: Handler) -> Handler:
    def observed(request: HttpRequest) -> HttpResponse:
        given = request.headers.get("X-Request-ID", "")
        request_id = given if _USABLE_ID.fullmatch(given) else uuid.uuid4().hex
        started_s = time.monotonic()
        with logs.about(request_id=request_id):
            response = answer(request)
            duration_s, status = time.monotonic() - started_s, response.status_code
            seen = {"method": request.method, "path": request.path, "status": status}
            _log.info("Answered", extra=seen | {"duration_s": duration_s})
        response["X-Request-ID"] = request_id
        # Labels hold nothing that a caller can vary freely.
        method = request.method if request.method in _METHODS else "other"
        route = request.resolver_match.route if request.resolver_match else "none"
        _DURATION.labels(method, route, status).observe(duration_s)
        return response

    return observed
