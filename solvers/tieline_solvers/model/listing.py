"""Long lists, cut short for a message."""

from collections.abc import Callable, Sequence
from typing import TypeVar

T = TypeVar("T")


def first_few(items: Sequence[T], phrase: Callable[[T], str], most: int) -> str:
    """Such as "a, b and 3 more"."""
    shown = ", ".join(map(phrase, items[:most]))
    return shown if len(items) <= most else f"{shown} and {len(items) - most} more"


def list_names(names: Sequence[str], most: int = 8) -> str:
    return first_few(names, lambda name: f'"{name}"', most)
