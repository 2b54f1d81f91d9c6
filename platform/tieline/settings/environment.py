"""Reads settings from environment variables."""

import math
import os

from django.core.exceptions import ImproperlyConfigured


def number(name: str, default: float) -> float:
    try:
        value = float(os.environ.get(name) or default)
    except ValueError:
        value = math.nan
    if not 0 <= value < math.inf:
        raise ImproperlyConfigured(f'{name} must be a number from 0 up, not "{os.environ[name]}".')
    return value


def positive(name: str, default: float) -> float:
    if not (value := number(name, default)):
        raise ImproperlyConfigured(f"{name} must be above 0.")
    return value


def whole(name: str, default: int) -> int:
    if not (value := number(name, default)).is_integer():
        raise ImproperlyConfigured(f"{name} must be a whole number.")
    return int(value)


def choice(name: str, *words: str) -> str:
    """The first word is the default."""
    given = os.environ.get(name) or words[0]
    for word in words:
        if word.lower() == given.lower():
            return word
    raise ImproperlyConfigured(f'{name} must be one of {", ".join(words)}, not "{given}".')


def require(*names: str) -> None:
    if missing := [name for name in names if not os.environ.get(name)]:
        raise ImproperlyConfigured(f"In production these must be set: {', '.join(missing)}.")
