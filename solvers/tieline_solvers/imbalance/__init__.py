"""Bills the difference between meter readings and positions."""

from .plugin import Imbalance
from .result import ImbalanceResult

__all__ = ["Imbalance", "ImbalanceResult"]
