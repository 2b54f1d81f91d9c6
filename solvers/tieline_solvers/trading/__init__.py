"""Microgrids that trade with each other and with their distribution operator."""

from .plugin import Trading
from .result import TradingResult

__all__ = ["Trading", "TradingResult"]
