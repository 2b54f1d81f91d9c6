"""Takes an area through merit order, power flow and redispatch, once per state."""

import functools
from dataclasses import dataclass, field

from ..model import Limit
from ..model.areas import Area
from ..model.fields import Floats
from ..network.ac import AcNetwork, NoPowerFlow
from ..network.dc import DcNetwork
from ..network.diagnosis import describe
from ..network.limits import BranchLimits
from ..network.opf import Opf
from ..network.state import GridState
from ..network.supply import Supply
from ..plugin import Run
from .charges import Redispatch
from .exact_ac import ExactAc
from .exact_dc import ExactDc
from .merit_order import Clearing, MeritOrder
from .minimal_path import MinimalPaths
from .options import CongestionOptions
from .overloads import overloaded_lines
from .power_flows import AcLoadFlows, Conditions, LoadFlow
from .reporting import Reporter
from .result import PeriodCongestion, PeriodStatus

_MOST_KEPT = 8


@dataclass
class StudiedState:
    """Serves every area and period that is in this state. Ids are those of the area's grid."""

    reports: list[PeriodCongestion]
    """For each of the area's markets, with their own ids."""
    status: PeriodStatus = "solved"
    reason: str | None = None
    limits: list[Limit] = field(default_factory=list)
    redispatch: Redispatch | None = None
    tie_flows_mw: Floats | None = None
    exact_cost: float | None = None
    beyond_mvar: list[str] = field(default_factory=list)
    """The buses whose generators are outside their reactive limits."""


class Studies:
    """A case's studies. Periods share all that their topology, offers and ratings let them."""

    def __init__(self, options: CongestionOptions, hours: float, run: Run) -> None:
        opf = Opf(run)

        @functools.lru_cache(_MOST_KEPT)
        def ac(network: DcNetwork) -> AcLoadFlows | None:
            return AcLoadFlows(AcNetwork(network), run) if options.power_flow == "ac" else None

        @functools.lru_cache(_MOST_KEPT)
        def study(area: Area, supply: Supply, limits: BranchLimits) -> _Study:
            return _Study(area, supply, limits, opf, ac(supply.network), options, hours)

        self._study = study
        self._known: dict[GridState, StudiedState] = {}

    def of(self, area: Area, state: GridState) -> StudiedState:
        if state not in self._known:
            reports = [PeriodCongestion(period=0, status="solved") for _ in area.markets]
            studied, conditions = StudiedState(reports), Conditions(state)
            try:
                self._study(area, conditions.supply, conditions.limits).solve(conditions, studied)
            except NoPowerFlow as failure:
                studied.status, studied.reason = "not_converged", str(failure)
            for report in reports:
                report.status, report.reason = studied.status, studied.reason
            self._known[state] = studied
        return self._known[state]


class _Study:
    def __init__(
        self,
        area: Area,
        supply: Supply,
        limits: BranchLimits,
        opf: Opf,
        ac: AcLoadFlows | None,
        options: CongestionOptions,
        hours: float,
    ) -> None:
        self._area, self._supply, self._limits, self._ac = area, supply, limits, ac
        self._options, self._hours, self._run = options, hours, opf.run
        self._merit_order = MeritOrder(supply, opf, ac)

    @functools.cached_property
    def _exact(self) -> ExactAc | ExactDc:
        if self._ac:
            return ExactAc(self._supply, self._ac, self._run)
        return ExactDc(self._supply, self._limits, self._run)

    @functools.cached_property
    def _minimal_paths(self) -> MinimalPaths:
        return MinimalPaths(self._area, self._supply, self._ac, self._options, self._run)

    def _cost(self, flow: LoadFlow) -> float:
        return self._supply.cost_per_hour(flow.x) * self._hours

    def _describe(self, limits: list[Limit]) -> str:
        placed = [self._area.placed(limit, None) for limit in limits]
        return describe(placed, markets=self._area.is_joined)

    def solve(self, conditions: Conditions, studied: StudiedState) -> None:
        """Fills `studied` as it goes, so that a failed power flow leaves what came before it."""
        try:
            clearing = self._merit_order.clear(conditions)
        except NoPowerFlow as failure:
            raise NoPowerFlow(f"for the merit order, before any redispatch, {failure}") from None
        if isinstance(clearing, list):
            studied.status, studied.reason = "infeasible", self._describe(clearing)
            studied.limits = clearing
            if self._ac and self._area.is_joined and any(c.kind == "shortage" for c in clearing):
                studied.reason += "; each market must cover its own losses as well as its schedule"
            return
        reporter = Reporter(self._area, studied.reports, conditions, clearing, self._hours)
        final, overloads = clearing.flow, overloaded_lines(conditions, clearing.flow, self._run)
        reporter.merit_order(overloads)
        is_stepwise = bool(overloads) and self._options.method == "minimal-path"
        if is_stepwise:
            final = self._step_by_step(conditions, clearing, reporter, studied)
        elif overloads:
            final = self._exact.redispatch(conditions, clearing.flow)
        if final is not clearing.flow:
            overloads = overloaded_lines(conditions, final, self._run)
        studied.redispatch = reporter.redispatch(final, overloads)
        studied.tie_flows_mw = final.tie_flows_mw(self._supply)
        studied.beyond_mvar = reporter.beyond_mvar(final)
        if not overloads:
            if not is_stepwise:
                studied.exact_cost = self._cost(final)
            return
        studied.limits = [line.limit for line in overloads]
        if studied.status == "solved":
            studied.status = "infeasible"
            none = "no dispatch was found that meets" if self._ac else "no dispatch meets"
            studied.reason = (studied.reason or "") + f"{none} every limit; at the least overload"
        studied.reason = f"{studied.reason}, {self._describe(studied.limits)}"

    def _step_by_step(
        self, conditions: Conditions, clearing: Clearing, reporter: Reporter, studied: StudiedState
    ) -> LoadFlow:
        """The exact method runs too: it gives the gap, and tells a dead end from infeasibility."""
        stepwise = self._minimal_paths.redispatch(conditions, clearing)
        reporter.steps(stepwise.steps)
        try:
            best = self._exact.redispatch(conditions, clearing.flow)
        except NoPowerFlow:
            best = None
        if best and not best.overload_mw:
            studied.exact_cost = self._cost(best)
        if stepwise.reason is None:
            return stepwise.flow
        stop = f"the minimal path method stopped because {stepwise.reason}"
        if best and best.overload_mw:
            studied.reason = f"{stop}, so the dispatch shown is the exact method's: "
            return best
        studied.status = "stopped"
        studied.reason = (
            stop + (' (method "exact" meets every limit)' if best else "") + "; at that point"
        )
        return stepwise.flow
