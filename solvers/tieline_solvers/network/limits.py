"""The flows that a grid's branches may carry in one period, intact and after an outage."""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from ..model import Limit
from ..model.fields import Floats, Ints
from ..plugin import Run
from .contingencies import Contingencies
from .dc import DcNetwork
from .overrides import Ratings

INTACT = -1


class Monitored(NamedTuple):
    """Flows that have limits: each is a branch's, plus `factor` times that of a lost branch."""

    branch: Ints
    outage: Ints
    """`INTACT`, with a factor of zero, for a flow in the intact grid."""
    factor: Floats

    @classmethod
    def intact(cls, branches: Ints) -> "Monitored":
        return cls(branches, np.full(len(branches), INTACT), np.zeros(len(branches)))

    @property
    def size(self) -> int:
        return len(self.branch)

    @property
    def keys(self) -> Ints:
        return ((self.outage + 1) << 32) + self.branch

    def take(self, rows: Any) -> "Monitored":
        return Monitored(*(column[rows] for column in self))

    def joined(self, more: "Monitored") -> "Monitored":
        columns: list[Any] = [np.concatenate(pair) for pair in zip(self, more, strict=True)]
        return Monitored(*columns)

    def flows_mw(self, intact_mw: Floats) -> Floats:
        return intact_mw[self.branch] + self.factor * intact_mw[self.outage]

    def weights(self, branches: int) -> sparse.csr_array:
        """The matrix that turns the intact flows into these."""
        rows, lost = np.arange(self.size), np.flatnonzero(self.outage != INTACT)
        at = np.concatenate([rows, lost]), np.concatenate([self.branch, self.outage[lost]])
        cells = np.concatenate([np.ones(self.size), self.factor[lost]])
        return sparse.csr_array((cells, at), shape=(self.size, branches))

    def shift_factors(self, network: DcNetwork) -> Floats:
        """A row for each: its flow per MW injected at each bus."""
        factors = network.shift_factors(self.branch)
        if len(lost := np.flatnonzero(self.outage != INTACT)):
            factors[lost] += self.factor[lost, None] * network.shift_factors(self.outage[lost])
        return factors


NOTHING = Monitored.intact(np.zeros(0, dtype=np.int64))


class FlowRange:
    """Each branch's ratings and angle limits, as one range of flow."""

    def __init__(self, network: DcNetwork, limit_mw: Floats, reverse_limit_mw: Floats) -> None:
        self.limit_mw, self.reverse_limit_mw = limit_mw, reverse_limit_mw
        low_mw, high_mw = network.angle_range_mw
        self.flow_min_mw: Floats = np.maximum(low_mw, -reverse_limit_mw)
        self.flow_max_mw: Floats = np.minimum(high_mw, limit_mw)

    def excess_mw(self, flows_mw: Floats) -> Floats:
        """How far each flow lies outside its range; negative inside it."""
        return np.maximum(flows_mw - self.flow_max_mw, self.flow_min_mw - flows_mw)

    def is_nearer_max(self, branch: int | np.integer, flow_mw: float) -> bool:
        return bool(flow_mw - self.flow_max_mw[branch] >= self.flow_min_mw[branch] - flow_mw)

    def bound_of(self, branch: int | np.integer, flow_mw: float) -> tuple[str, float]:
        """The limit nearest to a flow: `branch` for the rating or `angle`, and its size in MW."""
        if self.is_nearer_max(branch, flow_mw):
            bound_mw, rating_mw = self.flow_max_mw[branch], self.limit_mw[branch]
        else:
            bound_mw, rating_mw = self.flow_min_mw[branch], self.reverse_limit_mw[branch]
        return "branch" if abs(bound_mw) == rating_mw else "angle", abs(float(bound_mw))


class BranchLimits(FlowRange):
    """The intact grid's range. With `contingencies`, `emergency` holds after each of them."""

    def __init__(self, network: DcNetwork, ratings: Ratings) -> None:
        self._network = network
        limit_mw = ratings.limit_mw.applied_to(network.limit_mw)
        super().__init__(network, limit_mw, ratings.reverse_limit_mw.applied_to(limit_mw))
        self.contingencies: Contingencies | None = None
        self.emergency: FlowRange = self
        if ratings.is_secured:
            self.contingencies = network.derived(Contingencies, ratings.contingencies)
            given_mw = ratings.emergency_limit_mw.applied_to(network.emergency_limit_mw)
            both = (self.limit_mw, self.reverse_limit_mw)
            self.emergency = FlowRange(
                network, *(np.where(np.isnan(given_mw), normal_mw, given_mw) for normal_mw in both)
            )

    def range_of(self, monitored: Monitored) -> tuple[Floats, Floats]:
        at, is_intact, emergency = monitored.branch, monitored.outage == INTACT, self.emergency
        if emergency is self:
            return self.flow_min_mw[at], self.flow_max_mw[at]
        return (
            np.where(is_intact, self.flow_min_mw[at], emergency.flow_min_mw[at]),
            np.where(is_intact, self.flow_max_mw[at], emergency.flow_max_mw[at]),
        )

    def excess_of(self, monitored: Monitored, flows_mw: Floats) -> Floats:
        """From the intact flows."""
        (low_mw, high_mw), mw = self.range_of(monitored), monitored.flows_mw(flows_mw)
        return np.maximum(mw - high_mw, low_mw - mw)

    def violated(
        self, flows_mw: Floats, allowed_mw: float, run: Run, but: Monitored = NOTHING
    ) -> Monitored:
        """The worst first. Outages are screened only once the intact grid is within its limits."""
        excess_mw = self.excess_mw(flows_mw)
        if self.contingencies is None and excess_mw.max(initial=0) <= allowed_mw:
            return NOTHING
        excess_mw[but.branch[but.outage == INTACT]] = 0
        if len(over := np.flatnonzero(excess_mw > allowed_mw)) or self.contingencies is None:
            return Monitored.intact(over[np.argsort(-excess_mw[over], kind="stable")])
        found = self.after_outages(flows_mw, allowed_mw, run)
        return found.take(~np.isin(found.keys, but.keys))

    def after_outages(self, flows_mw: Floats, allowed_mw: Floats | float, run: Run) -> Monitored:
        """Each branch that some outage overloads, with its worst outage; the worst first."""
        if self.contingencies is None:
            return NOTHING
        ends = self.emergency.flow_min_mw, self.emergency.flow_max_mw
        worst = self.contingencies.worst(flows_mw, *ends, run)
        over = np.flatnonzero(worst.excess_mw > allowed_mw)
        over = over[np.argsort(-worst.excess_mw[over], kind="stable")]
        return Monitored(over, worst.outage[over], worst.factor[over])

    def described(self, monitored: Monitored, flows_mw: Floats, excess_mw: Floats) -> list[Limit]:
        """From the intact flows."""
        columns = (monitored.branch, monitored.outage, monitored.flows_mw(flows_mw), excess_mw)
        return list(map(self.nearest, *(column.tolist() for column in columns)))

    def nearest(self, branch: int, outage: int, flow_mw: float, excess_mw: float) -> Limit:
        """To one flow. In a joined grid, `market` is the one that the line leads out of."""
        network, within = self._network, self if outage == INTACT else self.emergency
        kind, limit_mw = within.bound_of(branch, flow_mw)
        sending = network.from_bus if within.is_nearer_max(branch, flow_mw) else network.to_bus
        return Limit(
            kind=kind if outage == INTACT else f"{kind}_after_outage",
            id=network.branch_ids[branch],
            market=network.market_at(sending[branch]),
            limit_mw=limit_mw,
            excess_mw=excess_mw,
            outage=None if outage == INTACT else network.branch_ids[outage],
        )
