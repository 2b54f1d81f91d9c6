"""The dispatch of the cheapest bids with no regard for branches, and its clearing prices."""

from dataclasses import dataclass

import numpy as np

from ..errors import SolverFailure
from ..model import Limit
from ..model.fields import Floats, Ints
from ..network.diagnosis import violated_limits
from ..network.opf import OperatingPoint, Opf
from ..network.state import GridState
from ..network.supply import Supply
from ..optimize.tolerances import TOLERANCE_MW
from .power_flows import AcLoadFlows, Demand, LoadFlow, dc_load_flow

# An island with less than this share of the largest imbalance is not named.
_LEAST_SHARE = 1e-3


@dataclass(frozen=True)
class Clearing:
    state: LoadFlow
    prices: Floats
    """Per island; NaN for one that no generator or DC link reaches."""


def fill(room_mw: Floats, mw: float) -> Floats:
    """Share out MW in order, each taking all it has room for."""
    ahead_mw = np.concatenate([[0.0], room_mw.cumsum()])[:-1]
    return np.asarray((mw - ahead_mw).clip(0, room_mw))


def island_columns(supply: Supply) -> list[Ints]:
    """The generators' columns in each island."""
    network = supply.network
    island = network.island[network.generator_bus[supply.owner]]
    return [np.flatnonzero(island == label) for label in range(len(network.island_root))]


class MeritOrder:
    """Islands clear apart, but for what DC links carry between them."""

    def __init__(self, supply: Supply, opf: Opf, ac: AcLoadFlows | None) -> None:
        self._opf, self._ac = opf, ac
        self._network = network = supply.network
        self._roots = [network.buses[root].id for root in network.island_root]
        self._columns = island_columns(supply)
        self._linked: set[int] = set()
        self._free_links = []
        for column, link in enumerate(network.dc_links, start=len(supply.owner)):
            ends = {
                int(network.island[network.bus_position[b]]) for b in (link.from_bus, link.to_bus)
            }
            if len(ends) > 1:
                self._linked |= ends
            elif not link.loss_factor:
                self._free_links.append(column)

    def clear(self, demand: Demand) -> Clearing | list[Limit]:
        """The clearing, or what keeps supply from meeting demand."""
        point = self._opf.solve(demand.grid_state, branch_limits=False)
        if point is None:
            limits = violated_limits(demand.grid_state, self._opf.run)
            # Losses may yet use up a surplus.
            if self._ac is None or any(limit.kind != "surplus" for limit in limits):
                return limits
        if self._ac is not None:
            return self._with_losses(demand, self._ac)
        assert point is not None
        x = self._dispatch(demand, point)
        return Clearing(dc_load_flow(demand, x), self._prices(demand, x, point))

    def _with_losses(self, demand: Demand, ac: AcLoadFlows) -> Clearing | list[Limit]:
        points: list[OperatingPoint] = []

        def dispatch(losses_mw: Floats) -> Floats:
            lossy = demand.grid_state.plus_loads(zip(self._roots, losses_mw.tolist(), strict=True))
            points.append(self._nearest(lossy))
            return self._dispatch(demand, points[-1])

        lossless = demand.injection_mw(dispatch(np.zeros(len(self._roots))))
        guess_mw = np.bincount(self._network.island, ac.network.rough_losses_mw(lossless))
        state = ac.balanced(demand, dispatch, guess_mw.astype(float), warm=False)
        if ac.is_balanced(state):
            return Clearing(state, self._prices(demand, state.x, points[-1]))
        assert state.ac is not None
        missing_mw = state.ac.missing_mw
        return [
            Limit(kind="shortage" if mw > 0 else "surplus", id=root, excess_mw=round(abs(mw), 6))
            for root, mw in zip(self._roots, missing_mw.tolist(), strict=True)
            if abs(mw) > _LEAST_SHARE * abs(missing_mw).max()
        ]

    def _nearest(self, grid_state: GridState) -> OperatingPoint:
        """The dispatch that comes nearest to serving the demand."""
        point = self._opf.solve(grid_state, branch_limits=False)
        if point is None:
            balanced = grid_state.plus_loads(
                (limit.id, limit.excess_mw * (1 if limit.kind == "surplus" else -1))
                for limit in violated_limits(grid_state, self._opf.run)
                if limit.kind in ("shortage", "surplus")
            )
            point = self._opf.solve(balanced, branch_limits=False)
        if point is None:
            raise SolverFailure("no imbalance explains why the losses cannot be covered")
        return point

    def _dispatch(self, demand: Demand, point: OperatingPoint) -> Floats:
        """The optimum's columns, made definite: equal bids fill in order, and free links rest."""
        supply, lower, upper = demand.supply, demand.lower, demand.upper
        x = demand.columns(point.generation_mw, point.link_flows_mw)
        x[self._free_links] = 0
        x = x.clip(lower, upper)
        for columns in self._columns:
            flat = columns[supply.quadratic[columns] == 0]
            order = flat[np.argsort(supply.linear[flat], kind="stable")]
            x[order] = lower[order] + fill((upper - lower)[order], (x - lower)[order].sum())
        return x

    def _prices(self, demand: Demand, x: Floats, point: OperatingPoint) -> Floats:
        """The dearest bid accepted. At a step in the bids, the optimum's price is not unique."""
        prices = point.prices[self._network.island_root]
        offers = demand.supply.marginal_costs(x)
        for island, columns in enumerate(self._columns):
            if island in self._linked:
                continue
            accepted = offers[columns][(x - demand.lower)[columns] > TOLERANCE_MW]
            waiting = offers[columns][(demand.upper - x)[columns] > TOLERANCE_MW]
            if len(accepted):
                prices[island] = min(accepted.max(), prices[island])
            elif len(waiting):
                prices[island] = waiting.min()
            else:
                prices[island] = max(offers[columns], default=np.nan)
        return prices
