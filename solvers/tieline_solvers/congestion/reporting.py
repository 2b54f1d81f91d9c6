"""Writes dispatches and their flows into a period's report."""

from collections.abc import Sequence

import numpy as np

from ..model import Cost, Limit
from ..model.columns import ById, Rows, RowsById, defer
from ..model.fields import Floats
from ..model.listing import first_few
from ..network.contingencies import Contingencies
from ..network.diagnosis import describe
from ..network.limits import BranchLimits
from ..network.supply import Supply
from ..optimize.tolerances import TOLERANCE_MW
from ..plugin import Run
from .merit_order import Clearing
from .paths import Classifier, Mask
from .power_flows import AcLoadFlows, Demand, LoadFlow
from .result import AcReport, GeneratorClasses, Overload, PeriodCongestion, Revenue

_TOLERANCE_MVAR = 1e-3


def _or_null(ids: Sequence[str], values: Floats) -> ById:
    return ById(ids, values, nullable=True)


class Reporter:
    def __init__(
        self,
        supply: Supply,
        limits: BranchLimits,
        ac: AcLoadFlows | None,
        outages: Contingencies | None,
        hours: float,
    ) -> None:
        self._supply, self._network, self._limits = supply, supply.network, limits
        self._ac, self._outages, self._hours = ac, outages, hours

    def before(self, report: PeriodCongestion, demand: Demand, clearing: Clearing) -> None:
        network, state = self._network, clearing.state
        roots = [network.bus_ids[root] for root in network.island_root]
        report.island_prices = _or_null(roots, clearing.prices).make()
        load_mw = np.bincount(network.island, demand.withdrawal_mw)
        main = np.where(np.isnan(clearing.prices), -np.inf, load_mw).argmax()
        report.clearing_price = report.island_prices[roots[main]]
        report.initial_cost = self._supply.cost_per_hour(state.x) * self._hours
        defer(report, initial_mw=ById(network.generator_ids, self._supply.generation_mw(state.x)))
        defer(report, initial_revenue=self._revenue(state, clearing.prices))
        report.initial_overloads = self._overloads(state)

    def after(self, report: PeriodCongestion, clearing: Clearing, state: LoadFlow) -> None:
        assert report.initial_cost is not None
        network, supply = self._network, self._supply
        report.final_cost = supply.cost_per_hour(state.x) * self._hours
        report.congestion_cost = report.final_cost - report.initial_cost
        if report.initial_overloads:
            report.final_overloads = self._overloads(state)
        report.remaining_overload_mw = round(sum(o.excess_mw for o in report.final_overloads), 8)
        defer(
            report,
            final_mw=ById(network.generator_ids, supply.generation_mw(state.x)),
            final_revenue=self._revenue(state, clearing.prices),
            flows_mw=ById(network.branch_ids, state.flows_mw),
            dc_link_flows_mw=ById(network.dc_link_ids, supply.link_flows_mw(state.x)),
        )
        if state.ac and clearing.state.ac:
            voltage = np.where(state.ac.voltage_pu == 0, np.nan, state.ac.voltage_pu)
            report.ac = AcReport(
                initial_losses_mw=round(clearing.state.ac.losses_mw, 8),
                losses_mw=round(state.ac.losses_mw, 8),
                arriving_mw=ById(network.branch_ids, -state.ac.to_mw).make(),
                voltages_pu=_or_null(network.bus_ids, abs(voltage)).make(),
                angles_deg=_or_null(network.bus_ids, np.degrees(np.angle(voltage))).make(),
            )

    def at_bid(self, state: LoadFlow) -> Floats:
        """Each generator's cost for the period."""
        costs = map(self._supply.cost_of, range(len(self._network.generators)))
        per_hour = map(Cost.per_hour, costs, self._supply.generation_mw(state.x).tolist())
        return np.array([round(cost * self._hours, 8) + 0.0 for cost in per_hour])

    def _revenue(self, state: LoadFlow, island_prices: Floats) -> RowsById[Revenue]:
        network, rows, at_bid = self._network, Rows(Revenue), self.at_bid(state)
        prices = island_prices[network.island[network.generator_bus]]
        cleared = (self._supply.generation_mw(state.x) * prices * self._hours).round(8) + 0.0
        rows.add(at_bid=at_bid, at_clearing_price=cleared, difference=(cleared - at_bid).round(8))
        return RowsById(network.generator_ids, rows)

    def _overloads(self, state: LoadFlow) -> list[Overload]:
        """The worst first."""
        found = []
        for branch in np.flatnonzero(state.excess_mw > TOLERANCE_MW).tolist():
            flow_mw = state.flows_mw[branch]
            if state.ac:
                flow_mw = max(flow_mw, -state.ac.to_mw[branch], key=abs)
            found.append(self._overload(branch, flow_mw, state.excess_mw[branch]))
        if self._outages:
            worst = self._outages.worst(
                state.flows_mw, self._limits.flow_min_mw, self._limits.flow_max_mw, Run()
            )
            for branch in np.flatnonzero(worst.excess_mw > TOLERANCE_MW).tolist():
                found.append(
                    self._overload(branch, worst.flows_mw[branch], worst.excess_mw[branch])
                )
                found[-1].outage = self._network.branches[worst.outage[branch]].id
        return sorted(found, key=lambda overload: -overload.excess_mw)

    def _overload(self, branch: int, flow_mw: float, excess_mw: float) -> Overload:
        network = self._network
        limit_mw: float | None
        if self._ac is None:
            kind, limit_mw = self._limits.bound_of(branch, flow_mw)
        elif abs(flow_mw) - self._limits.limit_mw[branch] >= excess_mw:
            kind, limit_mw = "branch", self._limits.limit_mw[branch]
        else:
            kind, limit_mw = "angle", None
        return Overload(
            kind=kind,
            id=network.branches[branch].id,
            flow_mw=round(flow_mw, 8),
            limit_mw=limit_mw,
            excess_mw=round(excess_mw, 8),
        )

    def classes(self, state: LoadFlow) -> dict[str, GeneratorClasses]:
        network = self._network
        classifier, table = Classifier(network), {}

        def names(mask: Mask) -> list[str]:
            return [network.generators[unit].id for unit in np.flatnonzero(mask)]

        for branch in np.flatnonzero(state.excess_mw > TOLERANCE_MW).tolist():
            masks = vars(classifier.classes(state.flows_mw, branch))
            table[network.branches[branch].id] = GeneratorClasses(
                **{name: names(mask) for name, mask in masks.items()}
            )
        return table

    def beyond_mvar(self, state: LoadFlow) -> list[str]:
        """The buses whose generators, taken together, are outside their reactive limits."""
        if state.ac is None:
            return []
        network = self._network
        limits = np.array([(g.min_mvar, g.max_mvar) for g in network.generators], dtype=float)
        # A missing limit is NaN, which makes its bus's sum one that no comparison exceeds.
        low, high = (
            np.bincount(network.generator_bus, side, len(network.buses))
            for side in limits.reshape(-1, 2).T
        )
        mvar = state.ac.generated_mvar
        outside = np.flatnonzero((mvar < low - _TOLERANCE_MVAR) | (mvar > high + _TOLERANCE_MVAR))
        return [network.buses[bus].id for bus in np.intersect1d(outside, network.generator_bus)]


def limits_of(overloads: list[Overload]) -> list[Limit]:
    return [
        Limit(
            kind=overload.kind + "_after_outage" * (overload.outage is not None),
            id=overload.id,
            limit_mw=overload.limit_mw,
            excess_mw=overload.excess_mw,
        )
        for overload in overloads
    ]


def in_words(overloads: list[Overload], most: int = 3) -> str:
    """The first few overloads, as part of a sentence."""
    return first_few(overloads, _phrase, most)


def _phrase(overload: Overload) -> str:
    text = describe([Limit(kind=overload.kind, id=overload.id, excess_mw=overload.excess_mw)])
    return text + f' after the loss of "{overload.outage}"' * (overload.outage is not None)
