"""One period's curtailment as a linear program, solved once for each rank that loses anything.

The load that an owner's purchases cover is linear only while they stay below zero, within the
load, or above it. The search starts with no trade, and crosses into the next stretch while that
keeps more.

Its variables are the MW that each trade keeps, and then each area's dispatch, angles and slacks.
The slacks are minimised first. They stay at zero unless a grid fails whatever is cut; then the
cuts make it fail by as little as they can.
"""

from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..errors import SolverFailure
from ..model.areas import Area
from ..model.fields import Floats
from ..model.reservation import MW_DECIMALS, TIE_KINDS
from ..network.angle_form import AngleForm, soft_range
from ..network.limits import INTACT, NOTHING
from ..network.schedule import summed_by
from ..network.state import GridState
from ..optimize import Program
from ..optimize.tolerances import NEGLIGIBLE_MW, TOLERANCE_MW
from ..plugin import Run


class Holding(NamedTuple):
    """A reservation, per MW of its trade."""

    kind: str
    market: str | None
    element: str
    share: float


class Trade(NamedTuple):
    mw: float
    holdings: tuple[Holding, ...]


class _Rows(NamedTuple):
    """`on_trades @ kept + on_own @ (an area's own variables)` lies between `low` and `high`."""

    on_trades: Floats | sparse.csr_array
    on_own: sparse.csr_array
    low: Floats
    high: Floats


class _AreaRows:
    """Its variables: the supply's columns, the angles, and a slack either way for each row."""

    def __init__(
        self,
        area: Area,
        state: GridState,
        trades: Sequence[Trade],
        steps: dict[tuple[Area, int], int],
    ) -> None:
        """`steps` moves buses from the stretch that they are in with no trade."""
        self._state, network, supply = state, state.network, state.inputs.supply
        self._angles, self._monitored = AngleForm(network, supply.injections), NOTHING
        self.is_stranded = np.zeros(len(trades), dtype=bool)
        where = {
            "load": network.bus_position,
            "floor": network.generator_position,
            "export": {market: at for at, market in enumerate(area.market_ids)},
            "purchase": network.bus_position,
        }
        held = {kind: sparse.lil_array((len(at), len(trades))) for kind, at in where.items()}
        for column, trade in enumerate(trades):
            for kind, market, element, share in trade.holdings:
                if kind in where and market in area.market_ids:
                    name = element if kind == "export" else area.name_of(market, element)
                    if name in where[kind]:
                        held[kind][where[kind][name], column] += share
                    else:
                        self.is_stranded[column] = True
        self._loads, self._floors, self._exports, bought = (
            sparse.csr_array(held[k]) for k in where
        )
        self._withdrawal_mw = state.withdrawal_mw()
        self._choose_stretches(area, bought, steps)
        self._schedules = len(state.exports_mw())
        self._slacks = len(network.buses) + self._schedules + 2 * len(network.branches)
        lower, upper = supply.bounds(np.minimum(state.least_output_mw(), supply.max_mw))
        lower, upper = self._angles.bounds(lower, upper)
        self.lower = np.concatenate([lower, np.zeros(2 * self._slacks)])
        self.upper = np.concatenate([upper, np.full(2 * self._slacks, np.inf)])
        self.is_slack = np.arange(len(self.lower)) >= len(lower)

    def _choose_stretches(
        self, area: Area, bought: sparse.csr_array, steps: dict[tuple[Area, int], int]
    ) -> None:
        state, covers = self._state, np.zeros(bought.shape[0])
        self.owners: list[int] = np.unique(bought.nonzero()[0]).tolist()
        self.purchases, self.stretches_mw = bought[self.owners], np.zeros((2, len(self.owners)))
        fixed_mw = dict(state.bookings.purchases_mw)
        for row, bus in enumerate(self.owners):
            own_mw = fixed_mw.get(state.network.bus_ids[bus], 0.0)
            edges_mw = [-np.inf, 0.0, max(state.inputs.load_mw[bus], 0.0), np.inf]
            stretch = int(own_mw >= 0) + int(own_mw > edges_mw[2]) + steps.get((area, bus), 0)
            self.stretches_mw[:, row] = np.array(edges_mw[stretch : stretch + 2]) - own_mw
            self._withdrawal_mw[bus] += state.covered_mw()[bus] - (0, own_mw, edges_mw[2])[stretch]
            covers[bus] = stretch == 1
        self._loads = sparse.csr_array(self._loads - sparse.diags_array(covers) @ bought)

    def _with_slacks(self, rows: sparse.csr_array, slacks: sparse.csr_array) -> sparse.csr_array:
        return sparse.hstack([rows, slacks, -slacks], format="csr")

    def first_rows(self) -> Iterator[_Rows]:
        state, angles, network = self._state, self._angles, self._state.network
        supply, withdrawal_mw = state.inputs.supply, self._withdrawal_mw
        slacks = sparse.eye_array(self._slacks, format="csr")
        at_buses, balance_mw = slacks[: len(network.buses)], angles.balance_mw(withdrawal_mw)
        rows = self._with_slacks(angles.balance_rows(), at_buses)
        yield _Rows(-self._loads, rows, balance_mw, balance_mw)
        if markets := self._schedules:
            own, loads, short = (
                summed_by(network.bus_market, markets, injections)
                for injections in (supply.injections, self._loads, at_buses)
            )
            unsent = slacks[len(network.buses) : len(network.buses) + markets]
            rows = angles.own_rows(own - supply.columns.exports)
            rows = self._with_slacks(rows, sparse.csr_array(short) + unsent)
            mw = np.bincount(network.bus_market, withdrawal_mw, markets) + state.exports_mw()
            yield _Rows(-loads - self._exports.toarray(), rows, mw, mw)
        sold = np.unique(self._floors.nonzero()[0])
        outputs = np.zeros((len(sold), len(supply.linear)))
        outputs[:, : len(supply.owner)] = sold[:, None] == supply.owner
        floors_mw = dict(state.bookings.floors_mw)
        low_mw = np.array([floors_mw.get(network.generator_ids[unit], 0.0) for unit in sold])
        rows = self._with_slacks(angles.own_rows(outputs), 0 * slacks[: len(sold)])
        low_mw = np.minimum(low_mw, supply.max_mw[sold])
        yield _Rows(-self._floors[sold], rows, low_mw, np.full(len(sold), np.inf))
        nothing = sparse.csr_array((len(self.owners), len(self.lower)))
        yield _Rows(self.purchases, nothing, self.stretches_mw[0], self.stretches_mw[1])

    def violated_rows(self, kept_mw: Floats, own: Floats, run: Run) -> _Rows | None:
        state, network = self._state, self._state.network
        supply, limits, count = state.inputs.supply, state.inputs.limits, len(network.branches)
        short_mw = np.subtract(*own[self.is_slack].reshape(2, -1))[: len(network.buses)]
        injected_mw = supply.injections @ own[: len(supply.linear)] + short_mw
        flows_mw = network.flows(injected_mw - self._loads @ kept_mw - self._withdrawal_mw)
        if not (new := limits.violated(flows_mw, NEGLIGIBLE_MW / 10, run, self._monitored)).size:
            return None
        self._monitored = self._monitored.joined(new)
        at = self._slacks - 2 * count + new.branch + count * (new.outage != INTACT)
        slacks = sparse.eye_array(self._slacks, format="csr")[at]
        ends_mw = np.sort(limits.range_of(new), axis=0) - new.flows_mw(network.shift_flow_mw)
        soft = soft_range(self._angles.flow_rows(new.weights(count)), slacks, *ends_mw)
        return _Rows(sparse.csr_array((2 * new.size, len(kept_mw))), *soft)


class _Program:
    def __init__(self, areas: list[_AreaRows], booked_mw: Floats, run: Run) -> None:
        self._areas, self._trades, self._run = areas, len(booked_mw), run
        self.lower = np.concatenate([0 * booked_mw, *(area.lower for area in areas)])
        self.upper = np.concatenate([booked_mw, *(area.upper for area in areas)])
        self.is_slack = np.concatenate([booked_mw < 0, *(area.is_slack for area in areas)])
        self._starts = np.cumsum([len(booked_mw), *(len(area.lower) for area in areas)]).tolist()
        self._program, self._row_bounds = (
            Program(np.zeros(len(self.lower)), None, run),
            np.zeros((2, 0)),
        )
        for position, area in enumerate(areas):
            self.upper[: self._trades][area.is_stranded] = 0
            for rows in area.first_rows():
                self._add_for(position, rows)

    def add(self, rows: sparse.csr_array, low: Floats, high: Floats) -> None:
        rows.resize((rows.shape[0], len(self.lower)))
        self._program.add_rows(rows)
        self._row_bounds = np.hstack([self._row_bounds, [low, high]])

    def _add_for(self, area: int, rows: _Rows) -> None:
        others = sparse.csr_array((len(rows.low), self._starts[area] - self._trades))
        blocks = [sparse.csr_array(rows.on_trades), others, rows.on_own]
        self.add(sparse.hstack(blocks, format="csr"), rows.low, rows.high)

    def minimise(self, costs: Floats) -> Floats:
        self._program.set_costs(np.concatenate([costs, np.zeros(len(self.lower) - len(costs))]))
        while True:
            low, high = self._row_bounds
            if (optimum := self._program.solve(self.lower, self.upper, low, high)) is None:
                raise SolverFailure("the curtailment was lost in rounding")
            kept_mw, *parts, _ = np.split(optimum.x, self._starts)
            found = [
                a.violated_rows(kept_mw, x, self._run)
                for a, x in zip(self._areas, parts, strict=True)
            ]
            if not any(found):
                return optimum.x
            for position, rows in enumerate(found):
                if rows:
                    self._add_for(position, rows)


def most_kept(
    trades: Sequence[Trade],
    states: Mapping[Area, GridState],
    ties_mw: Mapping[tuple[str, str], float],
    run: Run,
) -> list[float]:
    """The MW of each trade, in order of rank. `states` and `ties_mw` are without the trades."""
    steps: dict[tuple[Area, int], int] = {}
    areas = [_AreaRows(*both, trades, steps) for both in states.items()]
    best = _ranked_optimum(trades, areas, ties_mw, run)
    while True:
        for step in list(_next_stretches(dict(zip(states, areas, strict=True)), best[1:])):
            tried = steps | {step[0]: steps.get(step[0], 0) + step[1]}
            rows = [_AreaRows(*both, trades, tried) for both in states.items()]
            found = _ranked_optimum(trades, rows, ties_mw, run)
            if found.round(6).tolist() > best.round(6).tolist():
                steps, areas, best = tried, rows, found
                break
        else:
            return [
                trade.mw
                if mw >= trade.mw - NEGLIGIBLE_MW
                else round(mw, MW_DECIMALS) * (mw > NEGLIGIBLE_MW)
                for trade, mw in zip(trades, best[1:].tolist(), strict=True)
            ]


def _next_stretches(
    areas: Mapping[Area, _AreaRows], kept_mw: Floats
) -> Iterator[tuple[tuple[Area, int], int]]:
    for area, rows in areas.items():
        at_edge = abs(rows.stretches_mw - rows.purchases @ kept_mw) < TOLERANCE_MW
        for side, row in zip(*at_edge.nonzero(), strict=True):
            yield (area, rows.owners[row]), 1 if side else -1


def _ranked_optimum(
    trades: Sequence[Trade],
    areas: list[_AreaRows],
    ties_mw: Mapping[tuple[str, str], float],
    run: Run,
) -> Floats:
    """The total of the slacks, negated, and then each trade's MW: the greater, the better."""
    booked_mw, count = np.array([trade.mw for trade in trades]), len(trades)
    program = _Program(areas, booked_mw, run)
    row_of, uses = (
        {tie: row for row, tie in enumerate(ties_mw)},
        sparse.lil_array((len(ties_mw), count)),
    )
    for column, trade in enumerate(trades):
        for one in trade.holdings:
            if one.kind in TIE_KINDS:
                uses[row_of[one.kind, one.element], column] += one.share
    free_mw = np.array(list(ties_mw.values()), dtype=float)
    program.add(sparse.csr_array(uses), np.zeros(len(free_mw)), free_mw)

    slacks = program.is_slack * 1.0
    least_mw = slacks * program.minimise(slacks)
    if least_mw.sum() > NEGLIGIBLE_MW:
        program.add(sparse.csr_array(slacks[None]), np.zeros(1), np.array([least_mw.sum()]))
    else:
        program.upper[program.is_slack] = least_mw[program.is_slack].clip(0)
    rank, lower, upper = 0, program.lower, program.upper
    while rank < count:
        # One solve settles all the leading trades that can be kept whole together.
        kept_mw = program.minimise(np.arange(-count, 0.0))
        while rank < count and kept_mw[rank] >= upper[rank] - NEGLIGIBLE_MW:
            lower[rank], rank = min(kept_mw[rank], upper[rank]), rank + 1
        if rank < count:
            kept_mw = program.minimise(-1.0 * (np.arange(count) == rank))
            lower[rank] = upper[rank] = kept_mw[rank].clip(0, upper[rank])
            rank += 1
    return np.concatenate([[-least_mw.sum()], lower[:count]])
