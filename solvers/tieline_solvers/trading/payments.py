"""Turns an island's plans into trades, and into what each microgrid pays."""

import copy
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..model.fields import Floats, Ints
from .island import Clearing, Island
from .microgrid import GENERATOR, OPERATOR, Microgrid

# Less than this share of a typical microgrid's size is rounding, not power.
_ROUNDING_SHARE = 1e-10


class PeerTrades(NamedTuple):
    """One period's trades. Buyers and sellers go by their position in the island."""

    buyer: Ints
    seller: Ints
    mw: Floats
    delivery: Floats
    """The delivery charge for the period."""


class IslandPayments:
    """Arrays have a row per microgrid and a column per period."""

    def __init__(self, island: Island, clearing: Clearing) -> None:
        self.island, self.clearing = island, clearing
        terms, pairs = island.terms, list(zip(island.microgrids, clearing.plans, strict=True))
        self._rounding_mw = _ROUNDING_SHARE * island.unit_mw
        self.generation_mw = np.array([p.supply_mw[:, GENERATOR].sum(axis=1) for _, p in pairs])
        self.draw_mw = np.array([grid.load_mw(plan) for grid, plan in pairs]) - self.generation_mw
        """What each takes from the feeder."""
        planned_mw = np.array([plan.supply_mw[:, OPERATOR].sum(axis=1) for _, plan in pairs])
        self.operator_mw = self._shared_out(planned_mw)
        """Bought from the operator; negative when sold to it."""
        self._orders_mw = self.draw_mw - self.operator_mw
        self._potentials = terms.feeder.potentials(self._orders_mw) * (terms.loss_price > 0)

        self.bought_mw, self.sold_mw, self.peer_payment, self.delivery = np.zeros(
            (4, *self.draw_mw.shape)
        )
        for period in range(island.periods if len(pairs) > 1 else 0):
            self._add_up(period)
        tariffs = np.array([grid.offers.price[:, OPERATOR].T for grid, _ in pairs])
        rate = np.where(self.operator_mw > 0, tariffs[:, 0], tariffs[:, 1])
        self.operator_payment = self.operator_mw * rate * terms.hours
        own = list(map(Microgrid.generation_cost, island.microgrids, self.generation_mw))
        payments = self.peer_payment + self.delivery + self.operator_payment
        self.costs: Floats = own + payments.sum(axis=1)

    def trades(self, period: int, above_mw: float) -> tuple[int, PeerTrades]:
        """How many there are in the period, and those of more than `above_mw`."""
        terms, feeder = self.island.terms, self.island.terms.feeder
        flow_mw, rise = self._between_nodes(period)
        count, parts = int(feeder.members @ ((flow_mw > 0) @ feeder.members.astype(float))), []
        for free in self._within_nodes(period, flow_mw):
            count += len(free.mw)
            parts.append(PeerTrades._make(column[free.mw > above_mw] for column in free))
        if (large := flow_mw > above_mw).any():
            node = feeder.node
            buyer, seller = np.divmod(np.flatnonzero(large[node][:, node]), len(node))
            pair = node[buyer], node[seller]
            rate = rise[pair] * (terms.loss_price[period] / 2 * terms.hours)
            parts.append(PeerTrades(buyer, seller, flow_mw[pair], flow_mw[pair] * rate))
        none = np.zeros(0, dtype=np.int64)
        parts.append(PeerTrades(none, none, np.zeros(0), np.zeros(0)))
        return count, PeerTrades(*map(np.concatenate, zip(*parts, strict=True)))

    def _shared_out(self, planned_mw: Floats) -> Floats:
        """Where delivery is free, those who need or spare the power deal with the operator."""
        feeder, lossy = self.island.terms.feeder, self.island.terms.loss_price > 0

        def pooled(mw: Floats) -> Floats:
            return np.where(lossy, feeder.by_node(mw)[feeder.node], mw.sum(axis=0))

        total_mw = pooled(planned_mw)
        claim_mw = (self.draw_mw * np.sign(total_mw)).clip(0) + self._rounding_mw * _ROUNDING_SHARE
        mw = total_mw * claim_mw / pooled(claim_mw)
        return np.where(np.abs(mw) > self._rounding_mw, mw, 0.0)

    def _between_nodes(self, period: int) -> tuple[Floats, Floats]:
        """What a microgrid of each node buys from one of each other, and the rise in potential."""
        potential = self._potentials[:, period]
        rise = potential[:, None] - potential
        flow_mw = self.island.terms.feeder.weight * rise
        flow_mw *= flow_mw > self._rounding_mw
        return flow_mw, rise

    def _within_nodes(self, period: int, flow_mw: Floats) -> Iterator[PeerTrades]:
        """Free deliveries, with sellers and buyers paired in order so that there are few."""
        terms, feeder = self.island.terms, self.island.terms.feeder
        group = feeder.node * (terms.loss_price[period] > 0)
        shared = np.flatnonzero(np.bincount(group)[group] > 1)
        if not len(shared):
            return
        outside_mw = flow_mw @ feeder.members - feeder.members @ flow_mw
        rest_mw = self._orders_mw[:, period] - outside_mw[feeder.node]
        rows = shared[np.argsort(group[shared], kind="stable")]
        bought, sold = rest_mw[rows].clip(0).cumsum(), (-rest_mw[rows]).clip(0).cumsum()
        breaks_mw = np.unique(
            np.concatenate([[0.0], bought, sold]).clip(0, min(bought[-1], sold[-1]))
        )
        buyer, seller = (rows[np.searchsorted(side, breaks_mw[1:])] for side in (bought, sold))
        mw = np.diff(breaks_mw)
        real = (mw > self._rounding_mw) & (group[buyer] == group[seller])
        yield PeerTrades(buyer[real], seller[real], mw[real], np.zeros(real.sum()))

    def _add_up(self, period: int) -> None:
        terms, prices = self.island.terms, self.clearing.prices[:, period]
        node, members = terms.feeder.node, terms.feeder.members
        flow_mw, rise = self._between_nodes(period)
        bought_mw, sold_mw = (flow_mw @ members)[node], (members @ flow_mw)[node]
        paid = (flow_mw @ np.bincount(node, prices))[node] - sold_mw * prices
        for trades in self._within_nodes(period, flow_mw):
            into, out = (np.bincount(side, trades.mw, len(node)) for side in trades[:2])
            bought_mw, sold_mw, paid = bought_mw + into, sold_mw + out, paid + (into - out) * prices
        self.bought_mw[:, period], self.sold_mw[:, period] = bought_mw, sold_mw
        self.peer_payment[:, period] = paid * terms.hours
        rate = terms.loss_price[period] / 2 * terms.hours
        self.delivery[:, period] = ((flow_mw * rise) @ members)[node] * rate


def payments_of(island: Island, clearing: Clearing) -> list[IslandPayments]:
    """One for each of its parts. The first holds the whole of the lower bound."""
    if not island.stretches:
        return [IslandPayments(island, clearing)]
    found: list[IslandPayments] = []
    for rows, span, own in island.stretches:
        microgrids = list(map(copy.copy, own.microgrids))
        for row, microgrid in zip(rows, microgrids, strict=True):
            if battery := microgrid.battery:
                gain_mwh = (
                    battery.gain_mw(clearing.plans[row])[: span.start].sum() * own.terms.hours
                )
                microgrid.battery = replace(battery, initial_mwh=battery.initial_mwh + gain_mwh)
        plans = [clearing.plans[row].during(span) for row in rows]
        part = Clearing(plans, clearing.prices[rows, span], 0.0 if found else clearing.lower_bound)
        found.append(IslandPayments(replace(own, microgrids=microgrids), part))
    return found


def costs_of(island: Island, clearing: Clearing) -> Floats:
    """Each microgrid's, over all of the island's periods."""
    costs = np.zeros(len(island.microgrids))
    for part, payments in zip(island.parts, payments_of(island, clearing), strict=True):
        costs[part.rows] += payments.costs
    return costs
