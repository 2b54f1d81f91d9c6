"""The result of `trading`."""

from typing import Literal

from ..model import Limit, Output, PerPeriod, Result
from ..model.columns import Deferrable


class Trade(Output):
    seller: str
    buyer: str
    period: int
    mw: float
    price: float
    """The seller's price per MWh."""
    delivery_cost: float
    """What the buyer pays the market for the period."""


class MicrogridSchedule(Output):
    """One value per period. The battery's lists are empty for a microgrid with no storage."""

    generation_mw: PerPeriod[float]
    peer_purchase_mw: PerPeriod[float]
    peer_sale_mw: PerPeriod[float]
    operator_purchase_mw: PerPeriod[float]
    operator_sale_mw: PerPeriod[float]
    charge_mw: PerPeriod[float] = []
    discharge_mw: PerPeriod[float] = []
    stored_mwh: PerPeriod[float] = []
    """At the end of each period."""


class TradingRound(Output):
    market: str
    island: str
    """The island goes by its first microgrid."""
    iteration: int
    step: float
    """The move in price per MW of excess demand, as a mean over the horizon."""
    prices: dict[str, float]
    """Each microgrid's mean over the horizon."""
    imbalance_mw: float
    """The largest excess demand or supply of any microgrid in any period."""
    gap: float | None
    """The relative duality gap; null if this round's orders could not be made to balance."""


class TradingResult(Result):
    participant_cost: dict[str, float] = {}
    """The cost of its generator, plus all that it pays, less all that it is paid."""
    standalone_cost: dict[str, float | None] = {}
    """Its cost with no peers; null if it could not balance without them."""
    savings: dict[str, float | None] = {}
    """`standalone_cost` less `participant_cost`."""
    prices: dict[str, PerPeriod[float]] = {}
    """Each microgrid's selling price per MWh in each period."""
    schedules: dict[str, MicrogridSchedule] = {}
    trades: Deferrable[list[Trade]] = []
    """All of them, or the `max_trades` largest."""
    trade_count: int = 0
    """How many there are, listed or not."""
    overloads: list[Limit] = []
    """Each branch and period in which the trades break a limit."""
    price_rule: Literal["admm", "paper"] | None = None
    """The rule by which `subgradient` moved the prices; null for `exact`."""
    iterations: int = 0
    """The rounds of `subgradient`, in the island that took most."""
    trace: list[TradingRound] = []
    """Up to 50 rounds per island, with the first and the last."""
