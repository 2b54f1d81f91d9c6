"""Prices found by negotiation: each moves by its excess demand times a step.

A subclass gives the rule. This side sees the feeder and the agents' answers only.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from ..model.fields import Floats
from ..plugin import Run
from .agent import Agent
from .island import Clearing, MarketTerms
from .options import TradingOptions

_ROUNDS_PER_CLOSING = 10
# Orders balance when their sum is below this share of a typical one. Amendments aim well below.
_BALANCED, _AMENDMENT_MARGIN = 1e-9, 1e-4
# Shares of a typical order's value, before and after so many rounds.
_TOLERATED_LOSS, _LATE_TOLERATED_LOSS, _LONG_NEGOTIATION = 1e-9, 1e-7, 300
# The gap is relative to no less than this share of a typical order's value for one period.
_LEAST_GAP_BASE = 1e-3
# Offered in turn for taking up an imbalance, as shares of a typical price.
_PREMIUMS = (1e-3, 0.1, np.inf)
# A multiple of the first step at which an agent orders just what it is asked to.
_STEEP = 1e6


class NoBalance(Exception):
    """The rounds ran out before any orders could be made to balance."""


@dataclass(frozen=True)
class Round:
    iteration: int
    step: float
    prices: Floats
    """Each microgrid's mean over the horizon."""
    imbalance_mw: float
    gap: float | None


class Negotiation(ABC):
    def __init__(
        self, agents: list[Agent], terms: MarketTerms, options: TradingOptions, run: Run
    ) -> None:
        self._agents, self._terms, self._options, self._run = agents, terms, options, run
        asks = np.array([agent.ask() for agent in agents])
        opening = np.median(asks, axis=0)
        self._prices = np.tile(opening, (len(terms.feeder.members), 1))
        self._orders_mw, self._traded_mw = np.zeros((2, *asks.shape))
        self._price_scale = float(np.abs(asks).mean()) or 1.0
        orders_mw = np.abs([agent.opening_order(opening) for agent in agents])
        self._scale_mw = float(np.median(orders_mw[orders_mw > 0])) if orders_mw.any() else 1.0
        self._step = self._first_step = self._price_scale / self._scale_mw
        self.iterations = 0
        self.rounds: list[Round] = []
        self.converged = True
        self.lower_bound = -np.inf
        """The best so far with no battery's direction fixed."""

    def clear(self, directions: Floats) -> Clearing:
        """Negotiates on from where it stood, with the batteries held to these directions."""
        for agent, direction in zip(self._agents, directions, strict=True):
            agent.fix(direction)
        options, terms = self._options, self._terms
        best: tuple[float, Clearing] | None = None
        bound, count, report = -np.inf, 0, self.iterations + 1
        while True:
            self._run.check()
            count, self.iterations = count + 1, self.iterations + 1
            imbalance_mw = self._exchange()
            last = self.iterations >= options.max_iterations
            steady = self._is_steady(imbalance_mw)
            if last or self.iterations >= report or (steady and count % _ROUNDS_PER_CLOSING == 0):
                report = self.iterations + 1 + self.iterations // 5
                node_prices, orders_mw = self._position()
                bound = max(bound, self._dual_value(node_prices))
                if not directions.any():
                    self.lower_bound = bound
                prices, gap = terms.posted(node_prices), None
                closed_mw = self._close(orders_mw, node_prices, insist=steady or last)
                if closed_mw is not None:
                    cost = sum(a.cost() for a in self._agents) + terms.delivery_cost(closed_mw)
                    clearing = Clearing([agent.plan for agent in self._agents], prices, bound)
                    gap = self._gap(cost, bound)
                    if best is None or cost < best[0]:
                        best = cost, clearing
                mean = terms.posted(self._prices).mean(axis=1)
                self.rounds.append(Round(self.iterations, self._step, mean, imbalance_mw, gap))
                close = steady and gap is not None and gap <= options.tolerance
                if close and closed_mw is not None and self._agreed(closed_mw, prices):
                    return clearing
            if last:
                self.converged = False
                if best is None:
                    raise NoBalance
                return Clearing(best[1].plans, best[1].prices, bound)

    @abstractmethod
    def _exchange(self) -> float:
        """One round: orders at the posted prices, then new prices. Gives the largest imbalance."""

    def _is_steady(self, imbalance_mw: float) -> bool:
        return imbalance_mw <= self._options.tolerance * self._scale_mw

    def _position(self) -> tuple[Floats, Floats]:
        """The prices per node and the orders, if the negotiation ended now."""
        return self._prices, self._orders_mw

    def _tolerated_loss(self) -> float:
        """How much worse off than alone an agent may be, as a share of a typical order's value."""
        # The batteries' solver is only so precise, so a long negotiation settles for less.
        return _TOLERATED_LOSS if self.iterations < _LONG_NEGOTIATION else _LATE_TOLERATED_LOSS

    def _dual_value(self, node_prices: Floats) -> float:
        prices = node_prices[self._terms.feeder.node]
        least = sum(a.least_cost(price) for a, price in zip(self._agents, prices, strict=True))
        return least - self._terms.arbitrage(node_prices)

    def _agreed(self, orders_mw: Floats, prices: Floats) -> bool:
        order_value = self._price_scale * self._scale_mw * self._terms.hours * prices.shape[1]
        extras = self._terms.surcharges(orders_mw, prices) - self._tolerated_loss() * order_value
        return all(map(Agent.agrees, self._agents, prices, extras))

    def _gap(self, cost: float, bound: float) -> float:
        # Where costs and earnings cancel, a share of the total would ask for the impossible.
        least = _LEAST_GAP_BASE * self._price_scale * self._scale_mw * self._terms.hours
        return max(cost - bound, 0.0) / max(abs(bound), least)

    def _close(self, orders_mw: Floats, node_prices: Floats, *, insist: bool) -> Floats | None:
        """The orders, amended so that they balance; None if the agents cannot get there."""
        prices = node_prices[self._terms.feeder.node]
        orders_mw = self._amended(orders_mw, prices)
        for row, agent in enumerate(self._agents if insist else ()):
            if self._balanced(orders_mw):
                break
            # Only batteries can help now. A steep step makes an agent take what is left.
            wanted_mw = orders_mw[row] - orders_mw.sum(axis=0)
            orders_mw[row] = agent.order(prices[row], wanted_mw, _STEEP * self._first_step)
        orders_mw = self._amended(orders_mw, prices)
        return orders_mw if self._balanced(orders_mw) else None

    def _amended(self, orders_mw: Floats, prices: Floats) -> Floats:
        """Shares the imbalance among those who will take it for the smallest change in price."""
        for premium in _PREMIUMS:
            excess_mw = orders_mw.sum(axis=0)
            if np.abs(excess_mw).max() <= _AMENDMENT_MARGIN * _BALANCED * self._scale_mw:
                break
            offered = prices + np.copysign(premium * self._price_scale, excess_mw)
            asked = list(zip(self._agents, offered, strict=True))
            flexible_mw = np.sum([agent.amendment(at, excess_mw) for agent, at in asked], axis=0)
            share = (-excess_mw / np.where(flexible_mw == 0, np.inf, flexible_mw)).clip(0, 1)
            orders_mw = np.array([agent.amend(at, excess_mw, share) for agent, at in asked])
        return orders_mw

    def _balanced(self, orders_mw: Floats) -> bool:
        return bool(np.abs(orders_mw.sum(axis=0)).max() <= _BALANCED * self._scale_mw)
