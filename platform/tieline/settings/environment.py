"""Reads settings from environment variables."""

import os

from django.core.exceptions import ImproperlyConfigured


def number(name: str, default: float) -> float:
    try:
        return float(os.environ.get(name) or default)
    except ValueError:
        raise ImproperlyConfigured(f'{name} must be a number, not "{os.environ[name]}".') from None
