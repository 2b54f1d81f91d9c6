"""Writes dispatches and their flows into a period's report."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..model import Cost, Limit
from ..model.fields import Floats
from ..model.listing import first_few
from ..network.diagnosis import describe
from ..network.outages import Outages
from ..network.supply import Supply
from ..optimize.tolerances import TOLERANCE_MW
from .merit_order import Clearing
from .paths import Classifier, Mask
from .power_flows import AcStates, Demand, State
from .result import AcReport, GeneratorClasses, Overload, PeriodCongestion, Revenue


def _named(elements: Sequence[Any], values: Floats) -> dict[str, Any]:
    """NaN becomes null."""
    numbers = np.where(np.isnan(values), None, values.round(8) + 0.0).tolist()  # type: ignore[call-overload]
    return {element.id: number for element, number in zip(elements, numbers, strict=True)}


class Reporter:
    def __init__(
        self, supply: Supply, ac: AcStates | None, outages: Outages | None, hours: float
    ) -> None:
        self._supply, self._network = supply, supply.network
        self._ac, self._outages, self._hours = ac, outages, hours

    def before(self, report: PeriodCongestion, demand: Demand, clearing: Clearing) -> None:
        network, state = self._network, clearing.state
        roots = [network.buses[root] for root in network.island_root]
        report.island_prices = _named(roots, clearing.prices)
        load_mw = np.bincount(network.island, demand.withdrawal_mw)
        main = np.where(np.isnan(clearing.prices), -np.inf, load_mw).argmax()
        report.clearing_price = report.island_prices[roots[main].id]
        report.initial_cost = self._supply.cost_per_hour(state.x) * self._hours
        report.initial_mw = _named(network.generators, self._supply.generation_mw(state.x))
        report.initial_revenue = self._revenue(state, clearing.prices)
        report.initial_overloads = self._overloads(state)

    def after(self, report: PeriodCongestion, clearing: Clearing, state: State) -> None:
        assert report.initial_cost is not None
        network, supply = self._network, self._supply
        report.final_cost = supply.cost_per_hour(state.x) * self._hours
        report.congestion_cost = report.final_cost - report.initial_cost
        report.final_mw = _named(network.generators, supply.generation_mw(state.x))
        report.final_revenue = self._revenue(state, clearing.prices)
        if report.initial_overloads:
            report.final_overloads = self._overloads(state)
        report.remaining_overload_mw = round(sum(o.excess_mw for o in report.final_overloads), 8)
        report.flows_mw = _named(network.branches, state.flows_mw)
        report.dc_link_flows_mw = _named(network.dc_links, supply.link_flows_mw(state.x))
        if state.ac and clearing.state.ac:
            voltage = np.where(state.ac.voltage_pu == 0, np.nan, state.ac.voltage_pu)
            report.ac = AcReport(
                initial_losses_mw=round(clearing.state.ac.losses_mw, 8),
                losses_mw=round(state.ac.losses_mw, 8),
                arriving_mw=_named(network.branches, -state.ac.to_mw),
                voltages_pu=_named(network.buses, abs(voltage)),
                angles_deg=_named(network.buses, np.degrees(np.angle(voltage))),
            )

    def _revenue(self, state: State, island_prices: Floats) -> dict[str, Revenue]:
        network, table = self._network, {}
        outputs_mw = self._supply.generation_mw(state.x).tolist()
        prices = island_prices[network.island[network.generator_bus]].tolist()
        for unit, mw, price in zip(network.generators, outputs_mw, prices, strict=True):
            at_bid = round((unit.cost or Cost()).per_hour(mw) * self._hours, 8) + 0.0
            cleared = round(mw * price * self._hours, 8) + 0.0
            table[unit.id] = Revenue(
                at_bid=at_bid, at_clearing_price=cleared, difference=round(cleared - at_bid, 8)
            )
        return table

    def _overloads(self, state: State) -> list[Overload]:
        """The worst first."""
        found = []
        for branch in np.flatnonzero(state.excess_mw > TOLERANCE_MW).tolist():
            flow_mw = state.flows_mw[branch]
            if state.ac:
                flow_mw = max(flow_mw, -state.ac.to_mw[branch], key=abs)
            found.append(self._overload(branch, flow_mw, state.excess_mw[branch]))
        if self._outages:
            worst = self._outages.worst(state.flows_mw)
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
            kind, limit_mw = network.bound_of(branch, flow_mw)
        elif abs(flow_mw) - network.limit_mw[branch] >= excess_mw:
            kind, limit_mw = "branch", network.limit_mw[branch]
        else:
            kind, limit_mw = "angle", None
        return Overload(
            kind=kind,
            id=network.branches[branch].id,
            flow_mw=round(flow_mw, 8),
            limit_mw=limit_mw,
            excess_mw=round(excess_mw, 8),
        )

    def classes(self, state: State) -> dict[str, GeneratorClasses]:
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

    def beyond_mvar(self, state: State) -> list[str]:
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
        outside = np.flatnonzero((mvar < low - 1e-3) | (mvar > high + 1e-3))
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
