"""Says why a grid cannot be dispatched, and by how many MW."""

import numpy as np
from scipy import sparse

from ..errors import SolverFailure
from ..model import Limit
from ..model.fields import Floats
from ..model.listing import first_few
from ..model.reservation import RESOLUTION_MW
from ..optimize import Program
from ..optimize.tolerances import NEGLIGIBLE_MW, TOLERANCE_MW
from ..plugin import Run
from .angle_form import AngleForm, soft_range
from .flow_program import FlowProgram
from .limits import INTACT, Monitored
from .schedule import ScheduleRows
from .state import GridState

_NOTICEABLE_MW = TOLERANCE_MW / 100
# A schedule is blamed only for what no generation could mend.
_EXPORT_WEIGHT = 10.0
_NOUNS = {
    "angle": "the angle of branch",
    "dc_link": "DC link",
    "net_export": "the scheduled exchange of market",
    "shortage": "the island of bus",
    "surplus": "the island of bus",
}
UNITS_OFF = (
    "the units' minimum outputs and sales exceed the load, and no unit is switched off for you: "
    "take some off with an outage, or lower them with a min_mw series"
)


def violated_limits(state: GridState, run: Run) -> list[Limit]:
    """Bookings that cannot be kept; else islands out of balance; else the least total overload.

    They bear the ids of the area's grid, which `Area.placed` turns into the case's.
    """
    return _overbooked_elements(state) or _imbalances(state, run) or _overloads(state, run)


def _overbooked_elements(state: GridState) -> list[Limit]:
    stranded = [
        Limit(kind=kind, id=element, limit_mw=0, excess_mw=abs(mw))
        for kind, element, mw in state.stranded()
    ]
    outputs_mw = (state.least_output_mw().tolist(), state.inputs.supply.max_mw.tolist())
    return stranded or [
        Limit(kind="generator", id=name, limit_mw=most, excess_mw=round(least - most, 9))
        for name, least, most in zip(state.network.generator_ids, *outputs_mw, strict=True)
        if least > most + RESOLUTION_MW
    ]


def _imbalances(state: GridState, run: Run) -> list[Limit]:
    """Each island gets a slack either way; under a schedule, each market's part of one does."""
    network, supply, (lower, upper) = state.network, state.inputs.supply, state.bounds()
    exports_mw = state.exports_mw()
    markets = len(exports_mw)
    parts = network.island * len(network.markets) + network.bus_market * bool(markets)
    roots = np.unique(parts, return_index=True)[1]
    at_roots = sparse.eye_array(len(network.buses), format="csr")[:, roots]
    no_injection = sparse.csr_array((len(network.buses), 2 * markets))
    injections = sparse.hstack([supply.injections, at_roots, -at_roots, no_injection], format="csr")
    schedule, own = None, np.eye(markets)
    if markets:
        exports = np.hstack(
            [supply.columns.exports, np.zeros((markets, 2 * len(roots))), own, -own]
        )
        schedule = ScheduleRows(network, injections, exports)
    weights = np.concatenate([np.ones(2 * len(roots)), np.full(2 * markets, _EXPORT_WEIGHT)])
    program = FlowProgram(network, injections, run, schedule=schedule)
    program.set_costs(np.concatenate([np.zeros(len(lower)), weights]))
    # A schedule may only shrink, so that no bystander is blamed for it.
    most_mw = [np.full(2 * len(roots), np.inf), (-exports_mw).clip(0), exports_mw.clip(0)]
    bounds = np.concatenate([lower, 0 * weights]), np.concatenate([upper, *most_mw])
    optimum = program.solve(state.withdrawal_mw(), *bounds, None, exports_mw=exports_mw)
    if optimum is None:
        raise SolverFailure("no imbalance explains why the grid cannot be dispatched")
    slacks = [(kind, network.bus_ids[root]) for kind in ("shortage", "surplus") for root in roots]
    slacks += [("net_export", market) for market in network.markets[:markets]] * 2
    return [
        Limit(kind=kind, id=name, excess_mw=round(mw, 9))
        for (kind, name), mw in zip(slacks, optimum.x[len(lower) :].tolist(), strict=True)
        if mw > _NOTICEABLE_MW
    ]


class _LeastOverload:
    """Each branch may be overloaded either way: once when intact, and once after any outage."""

    def __init__(self, state: GridState, run: Run) -> None:
        self._network = network = state.network
        self._supply, self._limits = supply, limits = state.inputs.supply, state.inputs.limits
        self._angles = angles = AngleForm(network, supply.injections)
        self._withdrawal_mw = state.withdrawal_mw()
        self._slacks = len(network.branches) * (1 if limits.contingencies is None else 2)
        ones, (lower, upper) = np.ones(2 * self._slacks), angles.bounds(*state.bounds())
        self._bounds = np.concatenate([lower, 0 * ones]), np.concatenate([upper, np.inf * ones])
        self._program = Program(np.concatenate([angles.costs(0 * supply.linear), ones]), None, run)
        self._row_bounds = np.zeros((2, 0))
        self._equal(angles.balance_rows(), angles.balance_mw(self._withdrawal_mw))
        if schedule := state.schedule():
            targets_mw = schedule.targets_mw(self._withdrawal_mw, state.exports_mw())
            self._equal(angles.own_rows(schedule.rows), targets_mw)

    def _equal(self, rows: sparse.csr_array, mw: Floats) -> None:
        no_slacks = sparse.csr_array((len(mw), 2 * self._slacks))
        self._add(sparse.hstack([rows, no_slacks], format="csr"), mw, mw)

    def _add(self, rows: sparse.csr_array, *ends_mw: Floats) -> None:
        self._program.add_rows(rows)
        self._row_bounds = np.hstack([self._row_bounds, ends_mw])

    def monitor(self, new: Monitored) -> None:
        network, limits, count = self._network, self._limits, len(self._network.branches)
        low_mw, high_mw = limits.range_of(new)
        # A rating and an angle limit may exclude each other; the rating then stands for both.
        crossed, fixed_mw = low_mw > high_mw, new.flows_mw(network.shift_flow_mw)
        low_mw = np.where(crossed, -limits.reverse_limit_mw[new.branch], low_mw)
        high_mw = np.where(crossed, limits.limit_mw[new.branch], high_mw)
        slacks = sparse.eye_array(self._slacks, format="csr")[
            new.branch + count * (new.outage != INTACT)
        ]
        rows = self._angles.flow_rows(new.weights(count))
        self._add(*soft_range(rows, slacks, low_mw - fixed_mw, high_mw - fixed_mw))

    def flows_mw(self) -> Floats:
        optimum = self._program.solve(*self._bounds, self._row_bounds[0], self._row_bounds[1])
        if optimum is None:
            raise SolverFailure("no overload explains why the grid cannot be dispatched")
        injected_mw = self._supply.injections @ optimum.x[: len(self._supply.linear)]
        return self._network.flows(injected_mw - self._withdrawal_mw)


def _overloads(state: GridState, run: Run) -> list[Limit]:
    limits, program = state.inputs.limits, _LeastOverload(state, run)
    new = known = intact = Monitored.intact(np.arange(len(state.network.branches)))
    while True:
        program.monitor(new)
        flows_mw = program.flows_mw()
        pairs = limits.after_outages(flows_mw, NEGLIGIBLE_MW, run)
        if not (new := pairs.take(~np.isin(pairs.keys, known.keys))).size:
            break
        known = known.joined(new)
    excess_mw = limits.excess_of(found := intact.joined(pairs), flows_mw)
    over = np.flatnonzero(excess_mw > _NOTICEABLE_MW)
    over = over[np.argsort(-excess_mw[over], kind="stable")]
    return limits.described(found.take(over), flows_mw, excess_mw[over].round(9))


def describe(limits: list[Limit], most: int = 3, *, markets: bool = False) -> str:
    """The first few limits, as part of a sentence; with `markets`, each says where it is."""
    advice = f"; {UNITS_OFF}" * any(limit.kind == "surplus" for limit in limits)
    return first_few(limits, lambda limit: _phrase(limit, markets), most) + advice


def limit_text(limit: Limit, *, market: bool) -> str:
    """Such as 'branch "7-8" in market "A"'."""
    kind = limit.kind.removesuffix("_after_outage")
    noun = _NOUNS.get(kind, kind.replace("_", " "))
    where = f' in market "{limit.market}"' * (market and kind not in ("tie_line", "net_export"))
    return f'{noun} "{limit.id}"{where}'


def outage_text(limit: Limit) -> str:
    if limit.outage is None:
        return ""
    elsewhere = limit.outage_market not in (None, limit.market)
    return (
        f' after the loss of "{limit.outage}"' + f' in market "{limit.outage_market}"' * elsewhere
    )


def _phrase(limit: Limit, market: bool) -> str:
    text, mw = limit_text(limit, market=market), f"{limit.excess_mw:g} MW"
    if limit.kind in ("shortage", "surplus"):
        return f"{text} has a {limit.kind} of {mw}"
    if limit.kind == "net_export":
        return f"no line is left to carry {mw} of {text}"
    return f"{text} is {mw} over its limit{outage_text(limit)}"
