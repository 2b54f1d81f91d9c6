"""Fractions of a minor unit."""

from tieline.settlement.ledger.services import BareCharge, Due
from tieline_solvers.host import money_text

# Two solves of one dispatch differ by less than this share of a minor unit.
NOISE_MINOR = 1e-3


def in_minor(amount: float, currency: str) -> float:
    """Not rounded."""
    return amount / float(money_text(1, currency))


def whole_due(charge: BareCharge, minor: int, currency: str) -> Due:
    """The charge with exactly this amount."""
    return Due(charge._replace(amount=float(money_text(minor, currency))), minor)
