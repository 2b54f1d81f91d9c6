"""Whether an island can balance at all. Delivery has a cost but no limit, so it plays no part."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from ..errors import SolverFailure
from ..model import Limit
from ..model.fields import Floats, Ints
from ..optimize import IntegerProgram
from ..plugin import Run
from .horizon import HorizonProgram, free_exchanges
from .island import Island

_TOLERANCE = 1e-9
# Whether anything is missing is decided exactly. How much may take for ever to pin down.
_AMOUNT_GAP = 0.05


@dataclass(frozen=True)
class Balance:
    """The least that an island is short (positive) or in surplus (negative) in each period.

    That of an island with stretches holds theirs, one after another.
    """

    missing_mw: Floats
    directions: Floats
    """Directions of the batteries that achieve it, where that depends on them."""

    @property
    def holds(self) -> bool:
        return not self.missing_mw.any()


def best_balance(island: Island, directions: Floats, run: Run) -> Balance:
    gaps_mw = np.hstack([np.sum(_own_gaps_mw(part.island), axis=1) for part in island.parts])
    missing_mw = gaps_mw[0].clip(0) - gaps_mw[1].clip(0)
    tolerance_mw = _TOLERANCE * island.unit_mw
    if island.has_storage and np.abs(missing_mw).max() > tolerance_mw:
        missing_mw, directions = _with_batteries(island, missing_mw, directions, run)
    return Balance(np.where(np.abs(missing_mw) > tolerance_mw, missing_mw, 0.0), directions)


def balance_alone(island: Island) -> NDArray[np.bool_]:
    """Whether each microgrid could balance with no peers, in an island with no batteries."""
    short_mw, surplus_mw = _own_gaps_mw(island)
    peak_mw = np.array([grid.demand_mw for grid in island.microgrids]).max(axis=1)
    missing_mw = np.abs(short_mw.clip(0) - surplus_mw.clip(0)).max(axis=1)
    return np.asarray(missing_mw <= _TOLERANCE * np.where(peak_mw > 0, peak_mw, 1.0))


def limits(island: Island, balance: Balance) -> list[Limit]:
    """Shares what is missing among the microgrids that cannot balance on their own."""
    if balance.holds:
        return []
    ends = np.cumsum([part.island.periods for part in island.parts])
    pairs = zip(island.parts, np.split(balance.missing_mw, ends), strict=False)
    return [limit for part, missing_mw in pairs for limit in _shared(part.island, missing_mw)]


def _shared(island: Island, missing_mw: Floats) -> list[Limit]:
    found = []
    kinds = ("shortage", 1), ("surplus", -1)
    for (kind, sign), own_mw in zip(kinds, _own_gaps_mw(island), strict=True):
        for period in np.flatnonzero(sign * missing_mw > 0).tolist():
            gaps_mw = own_mw[:, period].clip(0)
            shares_mw = gaps_mw / gaps_mw.sum() * abs(missing_mw[period])
            at = island.first + period
            found += [
                Limit(kind=kind, id=grid.id, market=island.market, period=at, excess_mw=mw)
                for grid, mw in zip(island.microgrids, shares_mw.round(12).tolist(), strict=True)
                if mw
            ]
    return found


def _own_gaps_mw(island: Island) -> tuple[Floats, Floats]:
    """Demand above the most supply, and least supply above demand, with the batteries idle."""
    grids = island.microgrids
    return (
        np.array([grid.demand_mw - grid.offers.high.sum(axis=1) for grid in grids]),
        np.array([grid.offers.low.sum(axis=1) - grid.demand_mw for grid in grids]),
    )


def _program(island: Island) -> tuple[HorizonProgram, Ints]:
    """With free delivery, and its columns for what is missing."""
    if not island.stretches:
        node = np.zeros(len(island.microgrids), dtype=np.int64)
        horizon = HorizonProgram(island, node, np.ones((1, 1)))
        return horizon, horizon.added.start + np.arange(island.periods)
    exchanges, is_missing = [], []
    for rows, _, own in island.stretches:
        among = free_exchanges(np.zeros(len(rows), dtype=np.int64))
        exchanges.append(np.hstack([np.eye(len(rows), 1), among]))
        is_missing.append(np.arange(len(rows) * own.periods) < own.periods)
    horizon = HorizonProgram.by_stretch(island, exchanges)
    return horizon, horizon.added.start + np.flatnonzero(np.concatenate(is_missing))


def _with_batteries(
    island: Island, missing_mw: Floats, directions: Floats, run: Run
) -> tuple[Floats, Floats]:
    horizon, missing = _program(island)
    low, high, rows, _ = horizon.bounds(directions)
    low[missing] = missing_mw.clip(None, 0) / island.unit_mw
    high[missing] = missing_mw.clip(0) / island.unit_mw
    costs = np.zeros(len(low))
    costs[missing] = np.sign(missing_mw)
    charges, discharges, _ = map(np.concatenate, zip(*horizon.batteries.values(), strict=True))
    # Going both ways at once burns energy, which can only help against a surplus.
    switches = np.zeros(len(charges) if (missing_mw < 0).any() else 0)
    program = IntegerProgram(
        np.concatenate([costs, switches]),
        np.concatenate([low, switches]),
        np.concatenate([high, switches + 1]),
        run,
        absolute_gap=_TOLERANCE,
        relative_gap=_AMOUNT_GAP,
        feasibility=_TOLERANCE,
        strict=True,
    )
    program.add_rows(horizon.matrix, rows, rows)
    if len(switches):
        program.make_integer(len(low) + np.arange(len(switches)))
        pick = sparse.eye_array(len(low), format="csr")
        gates = sparse.block_array(
            [
                [pick[charges], sparse.diags_array(-high[charges])],
                [pick[discharges], sparse.diags_array(high[discharges])],
            ],
            format="csr",
        )
        most = np.concatenate([switches, high[discharges]])
        program.add_rows(gates, np.full(len(most), -np.inf), most)
    if (found := program.solve().x) is None:
        raise SolverFailure("HiGHS found no balance, though idle batteries give one")
    directions = directions.copy()
    for row, (charge, discharge, _) in horizon.batteries.items():
        battery = island.microgrids[row].battery
        assert battery is not None
        directions[row] = np.where(found[discharge] > found[charge] * battery.one_way**2, -1, 1)
    return found[missing] * island.unit_mw, directions
