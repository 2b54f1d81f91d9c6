"""A dispatch with its flows and overloads, under DC or AC power flow."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from ..model.fields import Floats
from ..network.ac import AcFlow, AcNetwork, NoPowerFlow
from ..network.limits import BranchLimits
from ..network.parts import tie_lines
from ..network.state import GridState
from ..network.supply import Supply
from ..optimize.tolerances import TOLERANCE_MW
from ..plugin import Run
from .zones import zones_of

_MOST_LOSS_ROUNDS = 40
# Generators that follow less than this share of a change have run out of room.
_LEAST_RESPONSE = 1e-5
_LEAST_SECANT_MW = 1e-8


class Conditions:
    """A grid's state as arrays: what buses draw, the schedule, and the bounds of the supply."""

    def __init__(self, state: GridState) -> None:
        self.state, inputs = state, state.inputs
        self.supply, self.limits, self.load_mvar = inputs.supply, inputs.limits, inputs.load_mvar
        self.withdrawal_mw, self.exports_mw = state.withdrawal_mw(), state.exports_mw()
        self.lower, self.upper = state.bounds()

    def injection_mw(self, x: Floats) -> Floats:
        return np.asarray(self.supply.injections @ x - self.withdrawal_mw)

    def columns(self, generation_mw: Floats, link_flows_mw: Floats) -> Floats:
        """A dispatch as columns, each generator's pieces filled in order."""
        pieces = self.supply.bounds(generation_mw)[0][: len(self.supply.owner)]
        return np.concatenate([pieces, link_flows_mw]).clip(self.lower, self.upper)

    def in_order(self, x: Floats) -> Floats:
        """The same dispatch, with each generator's cheaper pieces filled first."""
        if len(self.supply.owner) == len(self.supply.network.generators):
            return x
        return self.columns(self.supply.generation_mw(x), self.supply.link_flows_mw(x))


@dataclass(frozen=True)
class LoadFlow:
    x: Floats
    """The columns of the `Supply`, in MW."""
    flows_mw: Floats
    excess_mw: Floats
    """Per branch; negative within its limits."""
    ac: AcFlow | None = None

    @cached_property
    def overload_mw(self) -> float:
        return float(self.excess_mw[self.excess_mw > TOLERANCE_MW].sum())

    def tie_flows_mw(self, supply: Supply) -> Floats:
        """At the midpoint of each tie line in service."""
        branches_mw = self.ac.midpoint_mw if self.ac else self.flows_mw
        return tie_lines(supply.network).flows_mw(branches_mw, supply.link_flows_mw(self.x))


def dc_load_flow(conditions: Conditions, x: Floats) -> LoadFlow:
    flows_mw = conditions.supply.network.flows(conditions.injection_mw(x))
    return LoadFlow(x, flows_mw, conditions.limits.excess_mw(flows_mw))


class AcLoadFlows:
    """Solves one topology's AC power flows, and finds the dispatch that covers their losses."""

    def __init__(self, network: AcNetwork, run: Run) -> None:
        self.network, self._run = network, run
        dc = network.dc
        limits_deg = [(b.angle_min_deg, b.angle_max_deg) for b in dc.branches]
        self._angle_limits = np.radians(np.array(limits_deg, dtype=float).reshape(-1, 2).T)
        self._angle_limits[:, dc.joins | ~network.energised[dc.from_bus]] = np.nan
        in_market = sparse.eye_array(len(dc.markets), format="csr")[:, dc.bus_market]
        self.borders = sparse.csr_array(in_market @ dc.incidence.T)
        """A row per market: 1 for each branch that leads out of it, -1 for each that leads in."""

    def excesses_mw(self, flow: AcFlow, limits: BranchLimits) -> Floats:
        """Six rows: the flow at the start, at the end and the angle, each too high and too low.

        An angle counts by the MW that the DC model gives it.
        """
        dc, (low, high) = self.network.dc, self._angle_limits
        across = self.network.angles_across(flow)
        ahead_mw, back_mw = limits.limit_mw, limits.reverse_limit_mw
        at_start = [flow.from_mw - ahead_mw, -flow.from_mw - back_mw]
        at_end = [flow.to_mw - back_mw, -flow.to_mw - ahead_mw]
        angles = np.array([across - high, low - across]) * abs(dc.mw_per_radian)
        return np.vstack([*at_start, *at_end, np.where(np.isnan(angles), -np.inf, angles)])

    def solve(self, conditions: Conditions, x: Floats, *, warm: bool = True) -> LoadFlow:
        """The slack buses make up what this dispatch lacks."""
        self._run.check()
        flow = self.network.flow(conditions.injection_mw(x), conditions.load_mvar, warm=warm)
        excess_mw = self.excesses_mw(flow, conditions.limits).max(axis=0)
        return LoadFlow(x, flow.from_mw, excess_mw, flow)

    def export_shortfall_mw(self, conditions: Conditions, flow: LoadFlow) -> Floats:
        """Each market's schedule, less what its tie lines carry at their midpoints."""
        ties, tie_mw = tie_lines(self.network.dc), flow.tie_flows_mw(conditions.supply)
        return conditions.exports_mw - ties.net_out_of_markets(tie_mw, tie_mw)

    def missing_mw(self, conditions: Conditions, flow: LoadFlow) -> Floats:
        """What each zone must still generate, for no slack bus to work and schedules to hold."""
        assert flow.ac is not None
        dc, slacks, by_island_mw = self.network.dc, self.network.slack_buses, flow.ac.missing_mw
        if not dc.is_joined:
            return by_island_mw
        by_market_mw = self.export_shortfall_mw(conditions, flow)
        np.add.at(by_market_mw, dc.bus_market[slacks], by_island_mw[dc.island[slacks]])
        return zones_of(dc).shared_out(by_island_mw, by_market_mw)

    def is_balanced(self, conditions: Conditions, flow: LoadFlow) -> bool:
        return bool(abs(self.missing_mw(conditions, flow)).max() <= self.network.tolerance_mw)

    def balanced(
        self,
        conditions: Conditions,
        dispatch: Callable[[Floats], Floats],
        extra_mw: Floats,
        *,
        warm: bool,
    ) -> LoadFlow:
        """Find, by secants, the extra MW per zone with which `dispatch` covers its own losses.

        The load flow stays out of balance if the generators run out of room.
        """
        flow, gain = self.solve(conditions, dispatch(extra_mw), warm=warm), np.ones(len(extra_mw))
        for _ in range(_MOST_LOSS_ROUNDS):
            if self.is_balanced(conditions, flow):
                return flow
            missing_mw = self.missing_mw(conditions, flow)
            change_mw = missing_mw / gain
            extra_mw = extra_mw + change_mw
            x = dispatch(extra_mw)
            if abs(x - flow.x).sum() < _LEAST_RESPONSE * abs(change_mw).sum():
                return flow
            flow = self.solve(conditions, x)
            gained_mw = missing_mw - self.missing_mw(conditions, flow)
            np.divide(gained_mw, change_mw, out=gain, where=abs(change_mw) > _LEAST_SECANT_MW)
            gain = gain.clip(0.5, 2.0)
        raise NoPowerFlow("the losses of the AC power flow did not converge")
