"""The default price rule: the alternating direction method of multipliers.

Two things keep the paper's iteration from swinging when costs are linear or delivery is cheap.
Excess demand counts the trades that the *new* prices call for, and each agent allows for the move
that its own order causes in its price. With them it converges for any step.
"""

import numpy as np

from ..model.fields import Floats
from .island import Clearing
from .subgradient import Negotiation

# Prices and trades count as having moved by at least this share of their typical size.
_LEAST_MOVE = 1e-12
# As multiples of the first step.
_LEAST_STEP, _MOST_STEP = 1e-4, 1e4


class AdmmNegotiation(Negotiation):
    def clear(self, directions: Floats) -> Clearing:
        self._count, self._review = 0, 5
        self._before = self._prices, self._traded_mw
        return super().clear(directions)

    def _exchange(self) -> float:
        if self._count == self._review:
            self._review_step(*self._before)
            self._before = self._prices, self._traded_mw
            self._review += 5 + self._review // 8
        self._count += 1
        feeder, step = self._terms.feeder, self._step
        prices = self._prices[feeder.node]
        asked = zip(self._agents, prices, self._traded_mw, strict=True)
        self._orders_mw = np.array([agent.order(at, mw, step) for agent, at, mw in asked])
        pushed = prices + step * self._orders_mw
        stiffness, patterns = feeder.modes
        shapes, loss_price = patterns / feeder.members[:, None], self._terms.loss_price
        kept = loss_price / (loss_price + step * stiffness[:, None])
        self._prices = pushed.mean(axis=0) + shapes @ (kept * (shapes.T @ feeder.by_node(pushed)))
        self._traded_mw = (pushed - self._prices[feeder.node]) / step
        return float(np.abs(self._orders_mw - self._traded_mw).max())

    def _review_step(self, prices: Floats, traded_mw: Floats) -> None:
        """The best step is near the ratio of the distances that prices and trades have to go."""
        moved = np.linalg.norm((self._prices - prices)[self._terms.feeder.node])
        moved_mw = np.linalg.norm(self._traded_mw - traded_mw)
        ratio = (moved + _LEAST_MOVE * self._price_scale) / (
            moved_mw + _LEAST_MOVE * self._scale_mw
        )
        step = self._step * np.clip(np.sqrt(ratio / self._step), 0.25, 4.0)
        self._step = float(
            np.clip(step, _LEAST_STEP * self._first_step, _MOST_STEP * self._first_step)
        )
