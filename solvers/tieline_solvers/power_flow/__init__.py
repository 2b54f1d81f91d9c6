"""A plain power flow of the outputs that the case gives. It needs no costs."""

from .plugin import PowerFlow, PowerFlowOptions
from .result import MarketFlow, PeriodFlow, PowerFlowResult

__all__ = ["MarketFlow", "PeriodFlow", "PowerFlow", "PowerFlowOptions", "PowerFlowResult"]
