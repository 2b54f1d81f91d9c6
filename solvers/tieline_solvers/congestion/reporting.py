"""Writes an area's dispatches and their flows into each market's report of a period."""

from collections.abc import Iterator
from itertools import compress

import numpy as np

from ..model import Cost
from ..model.areas import Area
from ..model.columns import ById, Rows, RowsById, defer
from ..model.fields import Floats
from ..network.parts import MarketPart, market_part
from ..network.slacks import beyond_reactive_limits
from ..optimize.tolerances import TOLERANCE_MW
from .charges import Redispatch
from .merit_order import Clearing
from .minimal_path import Step
from .overloads import OverloadedLine, by_market
from .paths import Classifier, name_in
from .power_flows import Conditions, LoadFlow
from .result import AcReport, GeneratorClasses, PeriodCongestion, RedispatchStep, Revenue
from .zones import zones_of


class Reporter:
    """Fills `reports`, which has one for each of the area's markets."""

    def __init__(
        self,
        area: Area,
        reports: list[PeriodCongestion],
        conditions: Conditions,
        clearing: Clearing,
        hours: float,
    ) -> None:
        self._area, self._reports, self._hours = area, reports, hours
        self._conditions, self._clearing, self._supply = conditions, clearing, conditions.supply
        self._network = network = conditions.supply.network
        self._parts = [market_part(network, market) for market in area.market_ids]
        self._prices = clearing.prices[zones_of(network).of_bus]
        self._initial_at_bid = self._at_bid(clearing.flow)

    def _markets(self) -> Iterator[tuple[int, MarketPart, PeriodCongestion]]:
        return zip(range(len(self._parts)), self._parts, self._reports, strict=True)

    def merit_order(self, overloads: list[OverloadedLine]) -> None:
        flow, prices, zones = self._clearing.flow, self._clearing.prices, zones_of(self._network)
        costs = (self._supply.market_costs_per_hour(flow.x) * self._hours).tolist()
        output_mw, overloaded = self._supply.generation_mw(flow.x), by_market(self._area, overloads)
        load_mw = np.bincount(zones.of_bus, self._conditions.withdrawal_mw)
        priced_load_mw = np.where(np.isnan(prices), -np.inf, load_mw)
        for market, part, report in self._markets():
            own = np.flatnonzero(zones.market == market)
            buses = [self._area.locate(self._network.bus_ids[b])[1] for b in zones.first_bus[own]]
            report.island_prices = ById(buses, prices[own], nullable=True).make()
            if buses:
                report.clearing_price = report.island_prices[buses[priced_load_mw[own].argmax()]]
            report.initial_cost, report.initial_overloads = costs[market], overloaded[market]
            defer(
                report,
                initial_mw=part.generators.by_id(output_mw),
                initial_revenue=self._revenue(part, output_mw, self._initial_at_bid),
            )

    def redispatch(self, flow: LoadFlow, overloads: list[OverloadedLine]) -> Redispatch:
        """Also gives what the charges are made from."""
        supply, start = self._supply, self._clearing.flow
        costs = (supply.market_costs_per_hour(flow.x) * self._hours).tolist()
        output_mw, overloaded = supply.generation_mw(flow.x), by_market(self._area, overloads)
        at_bid = self._initial_at_bid if flow is start else self._at_bid(flow)
        for market, part, report in self._markets():
            assert report.initial_cost is not None
            report.final_cost, report.final_overloads = costs[market], overloaded[market]
            report.congestion_cost = costs[market] - report.initial_cost
            report.remaining_overload_mw = round(sum(o.excess_mw for o in overloaded[market]), 8)
            report.ac = self._ac_report(market, flow)
            defer(
                report,
                final_mw=part.generators.by_id(output_mw),
                final_revenue=self._revenue(part, output_mw, at_bid),
                flows_mw=part.branches.by_id(flow.flows_mw),
                dc_link_flows_mw=part.dc_links.by_id(supply.link_flows_mw(flow.x)),
            )
        initial_mw = supply.generation_mw(start.x)
        return Redispatch(
            initial_mw,
            output_mw.round(8) - initial_mw.round(8),
            at_bid - self._initial_at_bid,
            np.nan_to_num(self._prices),
            start.tie_flows_mw(supply),
        )

    def _ac_report(self, market: int, flow: LoadFlow) -> AcReport | None:
        network, part, initial = self._network, self._parts[market], self._clearing.flow.ac
        if flow.ac is None or initial is None:
            return None
        voltage = np.where(flow.ac.voltage_pu == 0, np.nan, flow.ac.voltage_pu)
        # Half of a branch's losses fall at each of its ends.
        share = (network.bus_market[[network.from_bus, network.to_bus]] == market).mean(axis=0)
        return AcReport(
            initial_losses_mw=round(float(share @ initial.losses_mw), 8),
            losses_mw=round(float(share @ flow.ac.losses_mw), 8),
            arriving_mw=part.branches.by_id(-flow.ac.to_mw).make(),
            voltages_pu=part.buses.by_id(abs(voltage), nullable=True).make(),
            angles_deg=part.buses.by_id(np.degrees(np.angle(voltage)), nullable=True).make(),
        )

    def _at_bid(self, flow: LoadFlow) -> Floats:
        """Each generator's cost for the period."""
        costs = map(self._supply.cost_of, range(len(self._network.generators)))
        per_hour = map(Cost.per_hour, costs, self._supply.generation_mw(flow.x).tolist())
        return np.array([round(cost * self._hours, 8) + 0.0 for cost in per_hour])

    def _revenue(self, part: MarketPart, output_mw: Floats, at_bid: Floats) -> RowsById[Revenue]:
        rows, units = Rows(Revenue), part.generators.at
        prices, at_bid = self._prices[self._network.generator_bus[units]], at_bid[units]
        cleared = (output_mw[units] * prices * self._hours).round(8) + 0.0
        rows.add(at_bid=at_bid, at_clearing_price=cleared, difference=(cleared - at_bid).round(8))
        return RowsById(part.generators.ids, rows)

    def steps(self, steps: list[Step]) -> None:
        """Each market gets the steps and the classes of its own generators."""
        area, network, start = self._area, self._network, self._clearing.flow
        units = [area.locate(network.generator_ids[unit])[1] for unit in self._supply.owner]
        for pair, overload_mw, costs in steps:
            market = self._supply.columns.market[pair.raised]
            step = RedispatchStep(
                branch=name_in(area, area.market_ids[market], network.branch_ids[pair.branch]),
                raised=units[pair.raised],
                lowered=units[pair.lowered],
                mw=round(pair.mw, 8),
                overload_mw=round(overload_mw, 8),
                cost=costs[market] * self._hours,
            )
            self._reports[market].trace.append(step)
        classifier = Classifier(network)
        for branch in np.flatnonzero(start.excess_mw > TOLERANCE_MW).tolist():
            masks = vars(classifier.classes(start.flows_mw, branch))
            for market, part, report in self._markets():
                own, ids = part.generators
                names = {kind: list(compress(ids, mask[own])) for kind, mask in masks.items()}
                line = name_in(area, area.market_ids[market], network.branch_ids[branch])
                report.classes[line] = GeneratorClasses(**names)

    def beyond_mvar(self, flow: LoadFlow) -> list[str]:
        """The buses whose generators, taken together, are outside their reactive limits."""
        return beyond_reactive_limits(self._network, flow.ac.generated_mvar) if flow.ac else []
