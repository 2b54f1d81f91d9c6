"""Takes one grid through merit order, power flow and redispatch, once per situation."""

from dataclasses import dataclass, field

from ..model import Grid, Limit
from ..network.ac import AcNetwork, NoPowerFlow
from ..network.diagnosis import describe
from ..network.opf import Opf
from ..network.outages import Outages
from ..network.situation import Situation
from ..plugin import Run
from .exact_ac import ExactAc
from .exact_dc import ExactDc
from .merit_order import Clearing, MeritOrder
from .minimal_path import MinimalPaths
from .options import CongestionOptions
from .power_flows import AcStates, Demand, State
from .reporting import Reporter, in_words, limits_of
from .result import PeriodCongestion


@dataclass
class Outcome:
    """One situation's result, for every market and period that is in that situation."""

    report: PeriodCongestion
    limits: list[Limit] = field(default_factory=list)
    clearing: Clearing | None = None
    exact_cost: float | None = None
    beyond_mvar: list[str] = field(default_factory=list)
    """The buses whose generators are outside their reactive limits."""


class Study:
    def __init__(self, grid: Grid, options: CongestionOptions, hours: float, run: Run) -> None:
        opf = Opf(grid, run)
        self.supply = supply = opf.supply
        self.outages = Outages(grid, run) if options.n_minus_1 else None
        self._hours = hours
        self._ac = ac = AcStates(AcNetwork(grid), run) if options.power_flow == "ac" else None
        self._merit_order = MeritOrder(opf, ac)
        self._exact = ExactAc(supply, ac, run) if ac else ExactDc(supply, self.outages, run)
        self._paper = None
        if options.method == "minimal-path":
            self._paper = MinimalPaths(supply, ac, options, hours, run)
        self._reporter = Reporter(supply, ac, self.outages, hours)
        self._known: dict[Situation, Outcome] = {}

    def outcome(self, situation: Situation) -> Outcome:
        if situation not in self._known:
            outcome = self._known[situation] = Outcome(PeriodCongestion(period=0, status="solved"))
            try:
                self._work_out(Demand(self.supply, situation), outcome)
            except NoPowerFlow as failure:
                outcome.report.status, outcome.report.reason = "not_converged", str(failure)
        return self._known[situation]

    def _work_out(self, demand: Demand, outcome: Outcome) -> None:
        report = outcome.report
        try:
            clearing = self._merit_order.clear(demand)
        except NoPowerFlow as failure:
            raise NoPowerFlow(f"for the merit order, before any redispatch, {failure}") from None
        if isinstance(clearing, list):
            report.status, report.reason = "infeasible", describe(clearing)
            outcome.limits = clearing
            return
        outcome.clearing = clearing
        self._reporter.before(report, demand, clearing)
        if not report.initial_overloads:
            final, outcome.exact_cost = clearing.state, report.initial_cost
        elif self._paper:
            final = self._by_the_paper(self._paper, demand, clearing, outcome)
        else:
            final = self._exact.redispatch(demand, clearing.state)
        self._reporter.after(report, clearing, final)
        outcome.beyond_mvar = self._reporter.beyond_mvar(final)
        if not report.final_overloads:
            if not self._paper:
                outcome.exact_cost = report.final_cost
            return
        outcome.limits = limits_of(report.final_overloads)
        if report.status == "solved":
            report.status = "infeasible"
            none = "no dispatch was found that meets" if self._ac else "no dispatch meets"
            report.reason = (report.reason or "") + f"{none} every limit; at the least overload"
        report.reason = f"{report.reason}, {in_words(report.final_overloads)}"

    def _by_the_paper(
        self, paper: MinimalPaths, demand: Demand, clearing: Clearing, outcome: Outcome
    ) -> State:
        """The exact method runs too: it gives the gap, and tells a dead end from infeasibility."""
        report, walk = outcome.report, paper.redispatch(demand, clearing)
        report.trace, report.classes = walk.steps, self._reporter.classes(clearing.state)
        try:
            best = self._exact.redispatch(demand, clearing.state)
        except NoPowerFlow:
            best = None
        if best and not best.overload_mw:
            outcome.exact_cost = self.supply.cost_per_hour(best.x) * self._hours
        if walk.reason is None:
            return walk.state
        stop = f"the minimal path method stopped because {walk.reason}"
        if best and best.overload_mw:
            report.reason = f"{stop}, so the dispatch shown is the exact method's: "
            return best
        report.status = "stopped"
        report.reason = (
            stop + (' (method "exact" meets every limit)' if best else "") + "; at that point"
        )
        return walk.state
