"""Log lines that say which request or job they belong to."""

import json
import logging
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from datetime import UTC, datetime
from typing import Any

_subject: ContextVar[Mapping[str, str]] = ContextVar("subject")
_FIELDS = (
    *("request_id", "job_id", "batch_id"),
    *("method", "path", "status", "duration_s", "load_s", "solve_s"),
)


@contextmanager
def about(**ids: str) -> Iterator[None]:
    """Puts these ids on every line that is logged meanwhile."""
    token = _subject.set({**_subject.get({}), **ids})
    try:
        yield
    finally:
        _subject.reset(token)


def _fields(record: logging.LogRecord) -> dict[str, Any]:
    given = {**_subject.get({}), **vars(record)}
    found = {key: given[key] for key in _FIELDS if key in given}
    return {key: round(v, 6) if isinstance(v, float) else v for key, v in found.items()}


class TextFormatter(logging.Formatter):
    def formatMessage(self, record: logging.LogRecord) -> str:
        # JSON quotes a caller's text, so that a path cannot forge a line.
        fields = "".join(f" {key}={json.dumps(value)}" for key, value in _fields(record).items())
        return (
            f"{self.formatTime(record)} {record.levelname} {record.name}: {record.message}{fields}"
        )


class JsonFormatter(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        line = {
            "time": datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds"),
            "level": record.levelname,
            "logger": record.name,
            "message": record.getMessage(),
            **_fields(record),
        }
        if record.exc_info:
            line["exception"] = self.formatException(record.exc_info)
        return json.dumps(line, default=str)
