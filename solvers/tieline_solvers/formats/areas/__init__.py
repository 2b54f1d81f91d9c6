"""Splits one grid into a market per bus area."""

from .split import split_by_areas

__all__ = ["split_by_areas"]
