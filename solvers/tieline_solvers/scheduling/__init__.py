"""Least-cost trades across borders, with every payment allocated to markets and tie lines."""

from .plugin import Scheduling
from .result import SchedulingResult

__all__ = ["Scheduling", "SchedulingResult"]
