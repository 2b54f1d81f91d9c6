"""DC optimal power flow per market, with nodal prices."""

from .plugin import Dispatch
from .result import DispatchResult

__all__ = ["Dispatch", "DispatchResult"]
