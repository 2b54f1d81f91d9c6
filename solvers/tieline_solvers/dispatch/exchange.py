"""What a dispatch sends over tie lines, and the reservations that make it the schedule."""

import functools
from collections import defaultdict
from dataclasses import replace

import numpy as np
from scipy import sparse

from ..model import Case, Reservation
from ..model.areas import Area, synchronous_areas
from ..model.columns import Rows
from ..model.fields import Floats
from ..model.reservation import MW_DECIMALS
from ..model.timeline import elements_of
from ..network.flow_program import FlowProgram
from ..network.opf import OperatingPoint
from ..network.parts import tie_lines
from ..network.schedule import ScheduleRows
from ..network.state import GridState
from ..network.supply import Columns
from ..network.tie_flows import TieFlows
from ..optimize.tolerances import NEGLIGIBLE_MW
from ..plugin import Run
from .result import DispatchResult


class ControllableFlows:
    """They cost nothing, so an optimum may send power round in circles. This takes that out."""

    def __init__(self, run: Run) -> None:
        @functools.lru_cache(maxsize=16)
        def program(columns: Columns, is_scheduled: bool) -> FlowProgram:
            network, count = columns.network, len(columns.network.dc_links)
            links, exports = columns.injections[:, -count:], columns.exports[:, -count:]
            injections = sparse.hstack([links, -links], format="csr")
            schedule = ScheduleRows(network, injections, np.hstack([exports, -exports]))
            made = FlowProgram(
                network, injections, run, schedule=schedule if is_scheduled else None
            )
            made.set_costs(np.ones(2 * count))
            return made

        self._program = program

    def least(self, state: GridState, point: OperatingPoint) -> OperatingPoint:
        """The same generation with the least flow on DC links and controllable tie lines."""
        network, supply, exports_mw = state.network, state.inputs.supply, state.exports_mw()
        if not tie_lines(network).controllable.ids:
            return point
        x, low_mw, high_mw = point.columns_mw.copy(), supply.link_min_mw, supply.link_max_mw
        x[len(supply.owner) :] = 0
        found = self._program(supply.columns, bool(len(exports_mw))).solve(
            state.withdrawal_mw() - supply.injections @ x,
            np.concatenate([low_mw, -high_mw]).clip(0),
            np.concatenate([high_mw, -low_mw]).clip(0),
            state.inputs.limits,
            exports_mw=exports_mw,
        )
        if found is None:
            return point
        x[len(supply.owner) :] = links_mw = np.subtract(*found.x.reshape(2, -1))
        return replace(point, columns_mw=x, link_flows_mw=links_mw, flows_mw=found.flows_mw)


class Exchanges:
    """Gathers one joined area's tie lines, period by period."""

    def __init__(self, case: Case, area: Area) -> None:
        self._case, self._area = case, area
        self._flows = TieFlows(case, area)
        self._spreads = np.zeros_like(self._flows.dispatched_mw)

    def add(self, period: int, state: GridState, flows: tuple[Floats, Floats] | None) -> None:
        """The flows and price spreads of the lines in service; None if there is no dispatch."""
        self._flows.add(period, state.network, flows[0] if flows else None)
        if flows:
            self._spreads[self._flows.rows(state.network), period] = flows[1]

    def report(self, result: DispatchResult) -> None:
        rents = self._flows.with_bookings_mw() * self._spreads * self._case.horizon.period_hours
        result.tie_flows_mw |= self._flows.by_line()
        result.tie_rents |= self._flows.by_line(rents.round(6))
        result.net_exports_mw |= self._flows.by_market()

    def reserve(self, reservations: Rows[Reservation]) -> None:
        """Adds what turns the present schedule into this exchange."""
        case, flows_mw = self._case, self._flows.dispatched_mw.round(MW_DECIMALS)
        inside = {tie.id for area in synchronous_areas(case) for tie in area.tie_lines}

        def add(mw: Floats, **fields: str | None) -> None:
            periods = np.flatnonzero(abs(mw) > NEGLIGIBLE_MW / 10)
            reservations.add(**fields, period=periods, mw=mw[periods].round(MW_DECIMALS))

        for tie, mw in zip(self._area.tie_lines, flows_mw, strict=True):
            if tie.id not in inside:
                add(mw.clip(0), kind="tie_forward", element=tie.id)
                add((-mw).clip(0), kind="tie_reverse", element=tie.id)
                ends = (tie.from_market, tie.from_bus, mw), (tie.to_market, tie.to_bus, -mw)
                for market, bus, load_mw in ends:
                    if elements_of(case, "market")[market].grid:
                        add(load_mw, kind="load", market=market, element=bus)
        booked_mw: dict[str | None, Floats] = defaultdict(lambda: np.zeros(case.horizon.periods))
        for held in case.reservations:
            if held.kind == "export":
                booked_mw[held.market][held.period] += held.mw
        for market, mw in self._flows.net_exports_mw(flows_mw, inside).items():
            scheduled_mw = case.values("market", market, "net_export_mw") + booked_mw[market]
            add(mw - scheduled_mw, kind="export", market=market, element=market)
