"""The result of `imbalance`."""

from ..model import Output, Result


class Deviation(Output):
    """One participant in one period. Feed-in and sales are positive."""

    participant: str
    period: int
    metered_mwh: float
    position_mwh: float
    imbalance_mwh: float
    """Metered, less the position."""
    price: float


class ImbalanceResult(Result):
    deviations: list[Deviation] = []
