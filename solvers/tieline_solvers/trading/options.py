"""The options of `trading`."""

from typing import Literal

from pydantic import Field

from ..model.fields import Flag, Whole
from ..plugin import Options

_USUAL_GAP, _LEAST_GAP = 1e-4, 1e-8


class TradingOptions(Options):
    method: Literal["exact", "subgradient"] = "exact"
    """`exact` solves centrally; `subgradient` lets one agent per microgrid negotiate."""
    price_rule: Literal["admm", "paper"] = "admm"
    """How `subgradient` moves prices: `admm` is damped; `paper` steps by 1 / (p k + q)."""
    peers: Flag = True
    """Whether microgrids trade with each other."""
    dso: Flag = True
    """Whether they trade with the distribution operator."""
    tolerance: float = Field(_USUAL_GAP, strict=True, ge=_LEAST_GAP, le=0.1)
    """The relative duality gap at which `subgradient` ends."""
    max_iterations: Whole = Field(5000, ge=1, le=1_000_000)
    """The most rounds of `subgradient` in each island."""
    max_trades: Whole = Field(10_000, ge=0, le=1_000_000)
    """The most trades to list. With more, peer energy is paid through the market's account."""
