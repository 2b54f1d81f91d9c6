"""Published capacity: how much more each border could carry, and what limits it."""

from .plugin import Capacity
from .result import BorderCapacity, BorderLimit, CapacityResult

__all__ = ["BorderCapacity", "BorderLimit", "Capacity", "CapacityResult"]
