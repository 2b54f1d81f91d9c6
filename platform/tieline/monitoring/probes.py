"""Probes for supervisors, load balancers and Prometheus."""

from django.http import HttpRequest, HttpResponse, JsonResponse

from tieline.jobs.broker import backlogs

from .database import database_answers
from .metrics import metrics
from .requests import Handler


def _alive(request: HttpRequest) -> HttpResponse:
    return JsonResponse({"status": "ok"})


def _ready(request: HttpRequest) -> HttpResponse:
    """Requests are accepted with the broker down, so only the database decides."""
    database = database_answers()
    state = {"database": database, "broker": backlogs() is not None}
    return JsonResponse(state, status=200 if database else 503)


_PROBES: dict[str, Handler] = {"/healthz": _alive, "/readyz": _ready, "/metrics": metrics}


def middleware(answer: Handler) -> Handler:
    """Probes come over plain HTTP to a container's own address, so they skip the host rules."""
    return lambda request: _PROBES.get(request.path_info, answer)(request)
