"""The cuts that make a case's bookings fit its grids again."""

from .cuts import Curtailment, Cut, curtail

__all__ = ["Curtailment", "Cut", "curtail"]
