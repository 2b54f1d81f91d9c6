"""The cheapest route for each transaction (Tai, Sun, Guo and Li)."""

from .plugin import Routing
from .result import Decision, RoutingResult

__all__ = ["Decision", "Routing", "RoutingResult"]
