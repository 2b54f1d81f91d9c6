"""Whether the database answers, told in bounded time."""

import threading
from concurrent.futures import Future, ThreadPoolExecutor

from django.db import Error, connection

from tieline.jobs.models import Job

_PATIENCE_S = 5
# No TCP timeout notices a frozen server, or a proxy with nothing behind it. So the question is put
# in a thread of its own, and all who ask meanwhile wait for that one.
_asker = ThreadPoolExecutor(1, "database-probe")
_lock = threading.Lock()
_question: Future[bool] | None = None


def _ask() -> bool:
    try:
        Job.objects.exists()
    except Error:
        return False
    finally:
        connection.close()
    return True


def database_answers() -> bool:
    global _question
    with _lock:
        if _question is None or _question.done():
            _question = _asker.submit(_ask)
        question = _question
    try:
        return question.result(_PATIENCE_S)
    except TimeoutError:
        return False
