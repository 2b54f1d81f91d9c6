"""Probes for supervisors and load balancers."""

from django.db import DatabaseError
from django.http import HttpRequest, JsonResponse

from .jobs.broker import queue_lengths
from .jobs.models import Job


def alive(request: HttpRequest) -> JsonResponse:
    return JsonResponse({"status": "ok"})


def ready(request: HttpRequest) -> JsonResponse:
    """Requests are accepted with the broker down, so only the database decides."""
    try:
        Job.objects.exists()
        database = True
    except DatabaseError:
        database = False
    state = {"database": database, "broker": queue_lengths() is not None}
    return JsonResponse(state, status=200 if database else 503)
