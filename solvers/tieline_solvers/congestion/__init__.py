"""Merit-order dispatch, then redispatch until no branch is overloaded."""

from .plugin import Congestion
from .result import CongestionResult

__all__ = ["Congestion", "CongestionResult"]
