"""The price rule of Mo, Gan, Zhang, Wu, Luo, Zhang and Wang.

Agents take the posted prices as given. In round k each price moves by its excess demand times
1 / (p k + q), and is projected on the range that the operator leaves. With linear costs the orders
jump between extremes for ever, so the clearing is made of mean prices and mean orders.
"""

import numpy as np

from ..model.fields import Floats
from ..plugin import Run
from .agent import Agent, newest_share
from .island import MarketTerms
from .options import TradingOptions
from .subgradient import Negotiation

# p and q in units of a typical order over a typical price.
_P, _Q = 0.5, 2.0
# A step above 2 / stiffness would make the differences between prices swing ever wider.
_Q_PER_STIFFNESS = 0.6
_ROUNDS_BEFORE_RELAXING = 300
# As a share of the first step.
_TIE_BREAK_STEP = 1e-5


class PaperNegotiation(Negotiation):
    def __init__(
        self, agents: list[Agent], terms: MarketTerms, options: TradingOptions, run: Run
    ) -> None:
        super().__init__(agents, terms, options, run)
        self._lossy = terms.loss_price > 0
        self._per_loss_price = 1 / np.where(self._lossy, terms.loss_price, np.inf)
        stiffness = terms.feeder.modes[0].max(initial=0.0) * self._per_loss_price
        self._p = _P / self._first_step
        self._q = _Q / self._first_step + _Q_PER_STIFFNESS * stiffness
        self._prices = self._prices.clip(terms.tariffs.buying, terms.tariffs.selling)
        self._mean_prices, self._mean_excess_mw = self._prices.copy(), np.zeros(self._prices.shape)

    def _exchange(self) -> float:
        node, tariffs = self._terms.feeder.node, self._terms.tariffs
        # An agent that is indifferent orders what would leave no excess demand.
        fitting_mw = self._orders_mw - self._excess_mw()[node]
        asked = zip(self._agents, self._prices[node], fitting_mw, strict=True)
        tie_break = _TIE_BREAK_STEP * self._first_step
        self._orders_mw = np.array([agent.respond(at, mw, tie_break) for agent, at, mw in asked])
        excess_mw, steps = self._excess_mw(), 1 / (self._p * self.iterations + self._q)
        share = newest_share(self.iterations)
        self._mean_prices += share * (self._prices - self._mean_prices)
        self._mean_excess_mw += share * (excess_mw - self._mean_excess_mw)
        self._prices = (self._prices + steps * excess_mw).clip(tariffs.buying, tariffs.selling)
        self._step = float(steps.mean())
        return float(np.abs(excess_mw).max())

    def _excess_mw(self) -> Floats:
        """Per microgrid of each node: its orders, less the trades that the prices call for."""
        feeder = self._terms.feeder
        traded_mw = feeder.laplacian @ (self._prices - self._prices[0]) * self._per_loss_price
        excess_mw = (feeder.by_node(self._orders_mw) - traded_mw) / feeder.members[:, None]
        return np.asarray(np.where(self._lossy, excess_mw, self._orders_mw.mean(axis=0)))

    def _is_steady(self, imbalance_mw: float) -> bool:
        """Orders that jump never balance, so in the end the gap alone decides."""
        mean_mw = float(np.abs(self._mean_excess_mw).max())
        return (
            super()._is_steady(max(imbalance_mw, mean_mw))
            or self.iterations >= _ROUNDS_BEFORE_RELAXING
        )

    def _tolerated_loss(self) -> float:
        """A price circles a linear cost without reaching it, so that seller may lose a little."""
        return (
            super()._tolerated_loss()
            if self.iterations < _ROUNDS_BEFORE_RELAXING
            else self._options.tolerance
        )

    def _position(self) -> tuple[Floats, Floats]:
        prices = self._mean_prices.copy()
        asked = zip(self._agents, prices[self._terms.feeder.node], strict=True)
        return prices, np.array(
            [agent.mean_order(at, 100 * self._first_step) for agent, at in asked]
        )
