"""The dispatch of the cheapest bids with no regard for branches, and its clearing prices."""

from dataclasses import dataclass

import numpy as np

from ..errors import SolverFailure
from ..model import Limit
from ..model.fields import Floats
from ..network.diagnosis import violated_limits
from ..network.opf import OperatingPoint, Opf
from ..network.state import GridState
from ..network.supply import Supply
from ..optimize.tolerances import TOLERANCE_MW
from .power_flows import AcLoadFlows, Conditions, LoadFlow, dc_load_flow
from .zones import zones_of

# A zone with less than this share of the largest imbalance is not named.
_LEAST_SHARE = 1e-3


@dataclass(frozen=True)
class Clearing:
    flow: LoadFlow
    prices: Floats
    """Per zone; NaN in an island that no generator or DC link reaches."""


def fill(room_mw: Floats, mw: float) -> Floats:
    """Share out MW in order, each taking all it has room for."""
    ahead_mw = np.concatenate([[0.0], room_mw.cumsum()])[:-1]
    return np.asarray((mw - ahead_mw).clip(0, room_mw))


class MeritOrder:
    """Each market meets its load and its schedule. Islands trade only over DC links."""

    def __init__(self, supply: Supply, opf: Opf, ac: AcLoadFlows | None) -> None:
        self._opf, self._ac, network = opf, ac, supply.network
        self._zones = zones = zones_of(network)
        self._first_buses = [network.bus_ids[bus] for bus in zones.first_bus]
        self._columns = zones.columns(supply)
        in_one_island = network.island[network.link_from_bus] == network.island[network.link_to_bus]
        is_lossless = np.array([not link.loss_factor for link in network.dc_links], dtype=bool)
        self._free_links = len(supply.owner) + np.flatnonzero(in_one_island & is_lossless)

    def clear(self, conditions: Conditions) -> Clearing | list[Limit]:
        """The clearing, or what keeps supply from meeting demand."""
        point = self._opf.solve(conditions.state, branch_limits=False)
        if point is None:
            limits = violated_limits(conditions.state, self._opf.run)
            # Losses may yet use up a surplus.
            if self._ac is None or any(limit.kind != "surplus" for limit in limits):
                return limits
        if self._ac is not None:
            return self._with_losses(conditions, self._ac)
        assert point is not None
        x = self._dispatch(conditions, point)
        return Clearing(dc_load_flow(conditions, x), self._prices(conditions, x, point))

    def _with_losses(self, conditions: Conditions, ac: AcLoadFlows) -> Clearing | list[Limit]:
        points: list[OperatingPoint] = []

        def dispatch(losses_mw: Floats) -> Floats:
            as_loads = zip(self._first_buses, losses_mw.tolist(), strict=True)
            points.append(self._nearest(conditions.state.plus_loads(as_loads)))
            return self._dispatch(conditions, points[-1])

        lossless_mw = conditions.injection_mw(dispatch(np.zeros(self._zones.count)))
        guess_mw = np.bincount(self._zones.of_bus, ac.network.rough_losses_mw(lossless_mw))
        flow = ac.balanced(conditions, dispatch, guess_mw.astype(float), warm=False)
        if ac.is_balanced(conditions, flow):
            return Clearing(flow, self._prices(conditions, flow.x, points[-1]))
        missing_mw = ac.missing_mw(conditions, flow)
        return [
            Limit(kind="shortage" if mw > 0 else "surplus", id=bus, excess_mw=round(abs(mw), 6))
            for bus, mw in zip(self._first_buses, missing_mw.tolist(), strict=True)
            if abs(mw) > _LEAST_SHARE * abs(missing_mw).max()
        ]

    def _nearest(self, state: GridState) -> OperatingPoint:
        """The dispatch that comes nearest to serving the demand."""
        point = self._opf.solve(state, branch_limits=False)
        if point is None:
            balanced = state.plus_loads(
                (limit.id, limit.excess_mw * (1 if limit.kind == "surplus" else -1))
                for limit in violated_limits(state, self._opf.run)
                if limit.kind in ("shortage", "surplus")
            )
            point = self._opf.solve(balanced, branch_limits=False)
        if point is None:
            raise SolverFailure("no imbalance explains why the losses cannot be covered")
        return point

    def _dispatch(self, conditions: Conditions, point: OperatingPoint) -> Floats:
        """The optimum's columns, made definite: equal bids fill in order, and free links rest."""
        supply, lower, upper = conditions.supply, conditions.lower, conditions.upper
        x = conditions.columns(point.generation_mw, point.link_flows_mw)
        x[self._free_links] = 0
        x = x.clip(lower, upper)
        for columns in self._columns:
            flat = columns[supply.quadratic[columns] == 0]
            order = flat[np.argsort(supply.linear[flat], kind="stable")]
            x[order] = lower[order] + fill((upper - lower)[order], (x - lower)[order].sum())
        return x

    def _prices(self, conditions: Conditions, x: Floats, point: OperatingPoint) -> Floats:
        """The dearest bid accepted. At a step in the bids, the optimum's price is not unique."""
        zones, bids = self._zones, conditions.supply.marginal_costs(x)
        prices = point.prices[zones.first_bus]
        for zone, columns in enumerate(self._columns):
            if zones.is_linked[zone]:
                continue
            accepted = bids[columns][(x - conditions.lower)[columns] > TOLERANCE_MW]
            waiting = bids[columns][(conditions.upper - x)[columns] > TOLERANCE_MW]
            if len(accepted):
                prices[zone] = min(accepted.max(), prices[zone])
            elif len(waiting):
                prices[zone] = waiting.min()
            else:
                prices[zone] = max(bids[columns], default=np.nan)
        if conditions.supply.network.is_joined:
            self._price_importers(prices, conditions.supply)
        return prices

    def _price_importers(self, prices: Floats, supply: Supply) -> None:
        """A zone with no bids takes the mean price of its island, or else of its area."""
        island, has_price = self._zones.island, ~np.isnan(prices)
        for zone in np.flatnonzero(~has_price & np.isin(island, supply.islands)):
            nearby = has_price & (island == island[zone])
            if has_price.any():
                prices[zone] = prices[nearby if nearby.any() else has_price].mean()
