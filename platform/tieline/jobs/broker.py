"""The Celery app. A message only says "look at this job", so losing or repeating one is safe."""

import logging
import os
import time

from celery import Celery
from kombu.exceptions import OperationalError
from redis import RedisError

from .models import Queue

os.environ.setdefault("DJANGO_SETTINGS_MODULE", "tieline.settings")
app = Celery("tieline")
app.config_from_object("django.conf:settings", namespace="CELERY")

TASK = "tieline.run_job"
_BROKER_ERRORS = (OperationalError, RedisError, OSError)
_REST_S = 2.0
_log = logging.getLogger(__name__)
_resting_until_s = 0.0


def publish(job_id: int, queue: str) -> bool:
    """False if the broker is out of reach. The sweeper then publishes the job later."""
    global _resting_until_s
    # After a failure, requests do not each wait for the timeout again.
    if time.monotonic() < _resting_until_s:
        return False
    try:
        app.send_task(TASK, args=[job_id], queue=queue, ignore_result=True)
    except _BROKER_ERRORS as error:
        _log.warning("The broker did not take job %s: %s", job_id, error)
        _resting_until_s = time.monotonic() + _REST_S
        return False
    return True


def queue_lengths() -> dict[str, int] | None:
    """The messages that wait in each queue; None if the broker is out of reach."""
    try:
        with app.connection_for_read() as connection:
            channel = connection.default_channel
            return {queue: channel.queue_declare(queue).message_count for queue in Queue.values}
    except _BROKER_ERRORS:
        return None
