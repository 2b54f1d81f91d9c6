"""The Celery app. A message only says "look at this job", so losing or repeating one is safe."""

import json
import logging
import os
import time
from datetime import UTC, datetime
from typing import NamedTuple

from celery import Celery
from kombu.exceptions import OperationalError
from redis import Redis, RedisError

from .models import Queue

_log = logging.getLogger(__name__)
# Celery ranks these above its settings. They belong to some other program on the machine.
_OVERRIDES = ("BROKER_URL", "BROKER_READ_URL", "BROKER_WRITE_URL", "RESULT_BACKEND", "LOADER")
for _name in (f"CELERY_{name}" for name in (*_OVERRIDES, "CONFIG_MODULE")):
    if os.environ.pop(_name, None):
        _log.warning("%s is ignored: only REDIS_URL names Tieline's broker.", _name)

os.environ.setdefault("DJANGO_SETTINGS_MODULE", "tieline.settings")
app = Celery("tieline")
app.config_from_object("django.conf:settings", namespace="CELERY")

TASK = "tieline.run_job"
_BROKER_ERRORS = (OperationalError, RedisError, OSError)
_REST_S = 5.0
_resting_until_s = 0.0


class Backlog(NamedTuple):
    length: int
    since: datetime
    """When the oldest message was sent; now, if there is none. Earlier ones have left."""


def publish(job_id: int, queue: str) -> bool:
    """False if the broker is out of reach. The sweeper then publishes the job later."""
    global _resting_until_s
    # After a failure, requests do not each wait for the timeout again.
    if time.monotonic() < _resting_until_s:
        return False
    try:
        headers = {"sent_s": time.time()}
        app.send_task(TASK, args=[job_id], queue=queue, headers=headers, ignore_result=True)
    except _BROKER_ERRORS as error:
        _log.warning("The broker did not take job %s: %s", job_id, error)
        _resting_until_s = time.monotonic() + _REST_S
        return False
    return True


def backlogs() -> dict[str, Backlog] | None:
    """What waits in each queue; None if the broker is out of reach."""
    prefix = app.conf.broker_transport_options["global_keyprefix"]
    try:
        with app.connection_for_read() as connection:
            # kombu cannot look at a message without taking it.
            server = Redis(connection_pool=connection.default_channel.pool)
            return {queue: _backlog(server, prefix + queue) for queue in Queue.values}
    except _BROKER_ERRORS:
        return None


def _backlog(server: Redis, key: str) -> Backlog:
    now_s = time.time()
    with server.pipeline() as both:
        both.llen(key)
        both.lindex(key, -1)
        length, oldest = both.execute()
    sent_s = json.loads(oldest)["headers"].get("sent_s", 0) if oldest else now_s
    return Backlog(length, datetime.fromtimestamp(sent_s, UTC))
