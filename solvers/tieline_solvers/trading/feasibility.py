"""Whether an island can balance at all. Delivery has a cost but no limit, so it plays no part."""

from dataclasses import dataclass

import highspy
import numpy as np
from scipy import sparse

from ..model import Limit
from ..model.fields import Floats
from ..network.highs import failure, interrupt_when_stopped, load_rows, new_highs
from ..plugin import Run
from .horizon import HorizonProgram
from .island import Island

_TOLERANCE = 1e-9


@dataclass(frozen=True)
class Balance:
    """The least that an island is short (positive) or in surplus (negative) in each period."""

    missing_mw: Floats
    directions: Floats
    """Directions of the batteries that achieve it, where that depends on them."""

    @property
    def holds(self) -> bool:
        return not self.missing_mw.any()


def best_balance(island: Island, directions: Floats, run: Run) -> Balance:
    short_mw, spare_mw = (part.sum(axis=0).clip(0) for part in _own_gaps_mw(island))
    missing_mw = short_mw - spare_mw
    tolerance_mw = _TOLERANCE * island.unit_mw
    if island.has_storage and np.abs(missing_mw).max() > tolerance_mw:
        missing_mw, directions = _with_batteries(island, missing_mw, directions, run)
    return Balance(np.where(np.abs(missing_mw) > tolerance_mw, missing_mw, 0.0), directions)


def limits(island: Island, balance: Balance) -> list[Limit]:
    """Shares what is missing among the microgrids that cannot balance on their own."""
    found = []
    kinds = ("shortage", 1), ("surplus", -1)
    for (kind, sign), own_mw in zip(kinds, _own_gaps_mw(island), strict=True):
        for period in np.flatnonzero(sign * balance.missing_mw > 0).tolist():
            gaps_mw = own_mw[:, period].clip(0)
            shares_mw = gaps_mw / gaps_mw.sum() * abs(balance.missing_mw[period])
            found += [
                Limit(kind=kind, id=grid.id, market=island.market, period=period, excess_mw=mw)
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


def _with_batteries(
    island: Island, missing_mw: Floats, directions: Floats, run: Run
) -> tuple[Floats, Floats]:
    node = np.zeros(len(island.microgrids), dtype=np.int64)
    horizon = HorizonProgram(island, node, np.ones((1, 1)))
    low, high, rows, _ = horizon.bounds(directions)
    low[horizon.added] = missing_mw.clip(None, 0) / island.unit_mw
    high[horizon.added] = missing_mw.clip(0) / island.unit_mw
    highs = new_highs()
    highs.addVars(len(low), low, high)
    slack = np.arange(len(low), dtype=np.int32)[horizon.added]
    highs.changeColsCost(len(slack), slack, np.sign(missing_mw))
    load_rows(highs, horizon.matrix, rows, rows)
    # Going both ways at once burns energy, which can only help against a surplus.
    if (missing_mw < 0).any():
        charge, discharge, _ = map(np.concatenate, zip(*horizon.batteries.values(), strict=True))
        count, width = len(charge), len(low)
        highs.addVars(count, np.zeros(count), np.ones(count))
        switches = np.arange(width, width + count, dtype=np.int32)
        highs.changeColsIntegrality(count, switches, np.ones(count, dtype=np.uint8))
        pick = sparse.eye_array(width, format="csr")
        gates = sparse.block_array(
            [
                [pick[charge], sparse.diags_array(-high[charge])],
                [pick[discharge], sparse.diags_array(high[discharge])],
            ],
            format="csr",
        )
        most = np.concatenate([np.zeros(count), high[discharge]])
        load_rows(highs, gates, np.full(2 * count, -np.inf), most)
    for name in ("primal_feasibility_tolerance", "mip_feasibility_tolerance", "mip_abs_gap"):
        highs.setOptionValue(name, _TOLERANCE)
    # At these tolerances, presolve can call the program infeasible, which it never is.
    highs.setOptionValue("presolve", "off")
    # Whether anything is missing is decided exactly. How much may take for ever to pin down.
    highs.setOptionValue("mip_rel_gap", 0.05)
    highs.setOptionValue("time_limit", run.remaining_s)
    interrupt_when_stopped(highs, run)
    highs.run()
    run.check()
    if highs.getModelStatus() != highspy.HighsModelStatus.kOptimal:
        raise failure(highs)
    found = np.array(highs.getSolution().col_value)
    directions = directions.copy()
    for row, (charge, discharge, _) in horizon.batteries.items():
        battery = island.microgrids[row].battery
        assert battery is not None
        directions[row] = np.where(found[discharge] > found[charge] * battery.one_way**2, -1, 1)
    return found[horizon.added] * island.unit_mw, directions
