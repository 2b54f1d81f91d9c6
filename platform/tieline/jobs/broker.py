"""The Celery app, and the channel on which waiting requests hear that a job has ended.

A message only says "look at this job", so losing or repeating one is safe.
"""

import functools
import json
import logging
import os
import time
from collections.abc import Callable
from contextlib import suppress
from datetime import UTC, datetime
from typing import Any, NamedTuple, NoReturn

from celery import Celery
from kombu.exceptions import OperationalError
from redis import Redis, RedisError, ResponseError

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
# A channel that is silent for so long may be dead, and is opened anew.
_LONGEST_SILENCE_S = 30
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


def _prefixed(name: str) -> str:
    return f"{app.conf.broker_transport_options['global_keyprefix']}{name}"


@functools.cache
def _connected(pid: int) -> tuple[Redis, Any]:
    """A client for this process, and the connection whose pool it lives on."""
    connection = app.connection_for_write()
    return Redis(connection_pool=connection.default_channel.pool), connection


def tell_waiters(job_id: int) -> None:
    """Whoever misses it finds out by looking, a little later."""
    global _resting_until_s
    if time.monotonic() < _resting_until_s:
        return
    try:
        # An account may be allowed its queues and no channel.
        with suppress(ResponseError):
            _connected(os.getpid())[0].publish(_prefixed("ended"), job_id)
    except _BROKER_ERRORS as error:
        _log.warning("The broker did not take the end of job %s: %s", job_id, error)
        _resting_until_s = time.monotonic() + _REST_S


def listen(on_end: Callable[[int], None]) -> NoReturn:
    """Hands on what `tell_waiters` sends, whenever the broker is in reach."""
    while True:
        try:
            server: Any = _connected(os.getpid())[0]
            with server.pubsub() as channel:
                channel.subscribe(_prefixed("ended"))
                while message := channel.get_message(timeout=_LONGEST_SILENCE_S):
                    if message["type"] == "message" and message["data"].isdigit():
                        on_end(int(message["data"]))
        except _BROKER_ERRORS as error:
            _log.debug("Waiting requests hear nothing from the broker: %s", error)
            time.sleep(_REST_S)


def backlogs() -> dict[str, Backlog] | None:
    """What waits in each queue; None if the broker is out of reach."""
    try:
        with app.connection_for_read() as connection:
            # kombu cannot look at a message without taking it.
            server = Redis(connection_pool=connection.default_channel.pool)
            return {queue: _backlog(server, _prefixed(queue)) for queue in Queue.values}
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
