"""Takes a grid through merit order, power flow and redispatch, once per state."""

import functools
from dataclasses import dataclass, field

from ..model import Limit
from ..network.ac import AcNetwork, NoPowerFlow
from ..network.contingencies import Contingencies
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
from .power_flows import AcLoadFlows, Demand, LoadFlow
from .reporting import Reporter, in_words, limits_of
from .result import PeriodCongestion

_MOST_KEPT = 8


@dataclass
class StudiedState:
    """Serves every market and period that is in this state."""

    report: PeriodCongestion
    limits: list[Limit] = field(default_factory=list)
    redispatch: Redispatch | None = None
    exact_cost: float | None = None
    beyond_mvar: list[str] = field(default_factory=list)
    """The buses whose generators are outside their reactive limits."""


class Studies:
    """A case's studies. Periods share all that their topology, offers and ratings let them."""

    def __init__(self, options: CongestionOptions, hours: float, run: Run) -> None:
        opf = Opf(run)

        @functools.lru_cache(_MOST_KEPT)
        def contingencies(network: DcNetwork) -> Contingencies | None:
            return Contingencies(network, None) if options.n_minus_1 else None

        @functools.lru_cache(_MOST_KEPT)
        def ac(network: DcNetwork) -> AcLoadFlows | None:
            return AcLoadFlows(AcNetwork(network), run) if options.power_flow == "ac" else None

        @functools.lru_cache(_MOST_KEPT)
        def study(supply: Supply, limits: BranchLimits) -> _Study:
            shared = ac(supply.network), contingencies(supply.network)
            return _Study(supply, limits, opf, *shared, options, hours)

        self.contingencies, self._study = contingencies, study
        self._known: dict[GridState, StudiedState] = {}

    def of(self, state: GridState) -> StudiedState:
        if state not in self._known:
            studied = self._known[state] = StudiedState(PeriodCongestion(period=0, status="solved"))
            demand = Demand(state)
            try:
                self._study(demand.supply, demand.limits).work_out(demand, studied)
            except NoPowerFlow as failure:
                studied.report.status, studied.report.reason = "not_converged", str(failure)
        return self._known[state]


class _Study:
    def __init__(
        self,
        supply: Supply,
        limits: BranchLimits,
        opf: Opf,
        ac: AcLoadFlows | None,
        contingencies: Contingencies | None,
        options: CongestionOptions,
        hours: float,
    ) -> None:
        self._supply, self._ac, self._hours, run = supply, ac, hours, opf.run
        self._merit_order = MeritOrder(supply, opf, ac)
        self._exact = ExactAc(supply, ac, run) if ac else ExactDc(supply, contingencies, run)
        self._paper = None
        if options.method == "minimal-path":
            self._paper = MinimalPaths(supply, ac, options, hours, run)
        self._reporter = Reporter(supply, limits, ac, contingencies, hours)

    def work_out(self, demand: Demand, studied: StudiedState) -> None:
        report = studied.report
        try:
            clearing = self._merit_order.clear(demand)
        except NoPowerFlow as failure:
            raise NoPowerFlow(f"for the merit order, before any redispatch, {failure}") from None
        if isinstance(clearing, list):
            report.status, report.reason = "infeasible", describe(clearing)
            studied.limits = clearing
            return
        self._reporter.before(report, demand, clearing)
        if not report.initial_overloads:
            final, studied.exact_cost = clearing.state, report.initial_cost
        elif self._paper:
            final = self._by_the_paper(self._paper, demand, clearing, studied)
        else:
            final = self._exact.redispatch(demand, clearing.state)
        self._reporter.after(report, clearing, final)
        before_mw, after_mw = (self._supply.generation_mw(f.x) for f in (clearing.state, final))
        studied.redispatch = Redispatch(
            before_mw,
            after_mw.round(8) - before_mw.round(8),
            self._reporter.at_bid(final) - self._reporter.at_bid(clearing.state),
            clearing.prices,
        )
        studied.beyond_mvar = self._reporter.beyond_mvar(final)
        if not report.final_overloads:
            if not self._paper:
                studied.exact_cost = report.final_cost
            return
        studied.limits = limits_of(report.final_overloads)
        if report.status == "solved":
            report.status = "infeasible"
            none = "no dispatch was found that meets" if self._ac else "no dispatch meets"
            report.reason = (report.reason or "") + f"{none} every limit; at the least overload"
        report.reason = f"{report.reason}, {in_words(report.final_overloads)}"

    def _by_the_paper(
        self, paper: MinimalPaths, demand: Demand, clearing: Clearing, studied: StudiedState
    ) -> LoadFlow:
        """The exact method runs too: it gives the gap, and tells a dead end from infeasibility."""
        report, stepwise = studied.report, paper.redispatch(demand, clearing)
        report.trace, report.classes = stepwise.steps, self._reporter.classes(clearing.state)
        try:
            best = self._exact.redispatch(demand, clearing.state)
        except NoPowerFlow:
            best = None
        if best and not best.overload_mw:
            studied.exact_cost = self._supply.cost_per_hour(best.x) * self._hours
        if stepwise.reason is None:
            return stepwise.state
        stop = f"the minimal path method stopped because {stepwise.reason}"
        if best and best.overload_mw:
            report.reason = f"{stop}, so the dispatch shown is the exact method's: "
            return best
        report.status = "stopped"
        report.reason = (
            stop + (' (method "exact" meets every limit)' if best else "") + "; at that point"
        )
        return stepwise.state
