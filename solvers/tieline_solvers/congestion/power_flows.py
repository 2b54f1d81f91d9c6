"""A dispatch with its flows and overloads, under DC or AC power flow."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..model.fields import Floats
from ..network.ac import AcFlow, AcNetwork, NoPowerFlow
from ..network.limits import BranchLimits
from ..network.state import GridState
from ..optimize.tolerances import TOLERANCE_MW
from ..plugin import Run

_MOST_LOSS_ROUNDS = 40
# Generators that follow less than this share of a change have run out of room.
_LEAST_RESPONSE = 1e-5
_LEAST_SECANT_MW = 1e-8


class Demand:
    """A grid's state as arrays: what the buses draw, and the bounds of the supply's columns."""

    def __init__(self, grid_state: GridState) -> None:
        self.grid_state, inputs = grid_state, grid_state.inputs
        self.supply, self.limits, self.load_mvar = inputs.supply, inputs.limits, inputs.load_mvar
        self.withdrawal_mw = grid_state.withdrawal_mw()
        self.lower, self.upper = grid_state.bounds()

    def injection_mw(self, x: Floats) -> Floats:
        return np.asarray(self.supply.injections @ x - self.withdrawal_mw)

    def columns(self, generation_mw: Floats, link_flows_mw: Floats) -> Floats:
        """A dispatch as columns, each generator's pieces filled in order."""
        pieces = self.supply.bounds(generation_mw)[0][: len(self.supply.owner)]
        return np.concatenate([pieces, link_flows_mw]).clip(self.lower, self.upper)

    def in_order(self, x: Floats) -> Floats:
        if len(self.supply.owner) == len(self.supply.network.generators):
            return x
        return self.columns(self.supply.generation_mw(x), self.supply.link_flows_mw(x))


@dataclass(frozen=True)
class LoadFlow:
    x: Floats
    """The columns of the `Supply`."""
    flows_mw: Floats
    excess_mw: Floats
    """Per branch; negative within its limits."""
    ac: AcFlow | None = None

    @cached_property
    def overload_mw(self) -> float:
        return float(self.excess_mw[self.excess_mw > TOLERANCE_MW].sum())


def dc_load_flow(demand: Demand, x: Floats) -> LoadFlow:
    network = demand.supply.network
    flows_mw = network.flows(demand.injection_mw(x))
    return LoadFlow(x, flows_mw, demand.limits.excess_mw(flows_mw))


class AcLoadFlows:
    def __init__(self, network: AcNetwork, run: Run) -> None:
        self.network, self._run = network, run
        dc = network.dc
        limits_deg = [(b.angle_min_deg, b.angle_max_deg) for b in dc.branches]
        self._angle_limits = np.radians(np.array(limits_deg, dtype=float).reshape(-1, 2).T)
        self._angle_limits[:, dc.joins | ~network.energised[dc.from_bus]] = np.nan

    def excesses_mw(self, flow: AcFlow, limits: BranchLimits) -> Floats:
        """Six rows: the flow at the start, at the end and the angle, each too high and too low.

        An angle counts by the MW that the DC model gives it.
        """
        dc, (low, high) = self.network.dc, self._angle_limits
        across = self.network.angles_across(flow)
        ratings = np.array([flow.from_mw, -flow.from_mw, flow.to_mw, -flow.to_mw]) - limits.limit_mw
        angles = np.array([across - high, low - across]) * abs(dc.mw_per_radian)
        return np.vstack([ratings, np.where(np.isnan(angles), -np.inf, angles)])

    def at(self, demand: Demand, x: Floats, *, warm: bool = True) -> LoadFlow:
        """The slack buses make up what this dispatch lacks."""
        self._run.check()
        flow = self.network.flow(demand.injection_mw(x), demand.load_mvar, warm=warm)
        return LoadFlow(x, flow.from_mw, self.excesses_mw(flow, demand.limits).max(axis=0), flow)

    def is_balanced(self, state: LoadFlow) -> bool:
        assert state.ac is not None
        return bool(abs(state.ac.missing_mw).max() <= self.network.tolerance_mw)

    def balanced(
        self,
        demand: Demand,
        dispatch: Callable[[Floats], Floats],
        extra_mw: Floats,
        *,
        warm: bool,
    ) -> LoadFlow:
        """Find, by secants, the extra MW per island with which `dispatch` covers its own losses.

        The state stays out of balance if the generators run out of room.
        """
        state, gain = self.at(demand, dispatch(extra_mw), warm=warm), np.ones(len(extra_mw))
        for _ in range(_MOST_LOSS_ROUNDS):
            assert state.ac is not None
            if self.is_balanced(state):
                return state
            missing_mw = state.ac.missing_mw
            change_mw = missing_mw / gain
            extra_mw = extra_mw + change_mw
            x = dispatch(extra_mw)
            if abs(x - state.x).sum() < _LEAST_RESPONSE * abs(change_mw).sum():
                return state
            state = self.at(demand, x)
            assert state.ac is not None
            gained_mw = missing_mw - state.ac.missing_mw
            np.divide(gained_mw, change_mw, out=gain, where=abs(change_mw) > _LEAST_SECANT_MW)
            gain = gain.clip(0.5, 2.0)
        raise NoPowerFlow("the losses of the AC power flow did not converge")
