"""One producer for each consumer, at the least cost of energy and distance."""

from .plugin import Assignment
from .result import AssignmentResult

__all__ = ["Assignment", "AssignmentResult"]
