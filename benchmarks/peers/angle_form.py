"""DC optimal power flow as one sparse program over outputs and bus angles."""

from copy import deepcopy
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

from tieline_solvers import load_case
from tieline_solvers.model import Case

from ..harness import Work
from .grid_arrays import GridArrays
from .programs import Program, on_clarabel, on_highs

_BASE_MW = 100.0
# A trade's cost is a small difference between two optima.
_PRECISE = {"tol_gap_rel": 1e-11}


def _program(grid: GridArrays) -> Program:
    """In per unit, with the first bus's angle left out."""
    flows = sparse.diags_array(grid.mw_per_radian / _BASE_MW) @ grid.incidence[:, 1:]
    rows = [[grid.buses[grid.generator_bus].T, -grid.incidence.T @ flows], [None, flows]]
    drawn_mw = grid.load_mw + grid.incidence.T @ grid.shift_mw
    angles = np.zeros(flows.shape[1])
    return Program(
        np.concatenate([grid.linear * _BASE_MW, angles]),
        np.concatenate([grid.quadratic * _BASE_MW**2, angles]),
        np.concatenate([grid.min_mw / _BASE_MW, angles - np.inf]),
        np.concatenate([grid.max_mw / _BASE_MW, angles + np.inf]),
        sparse.block_array(rows, format="csr"),
        np.concatenate([drawn_mw, -grid.limit_mw - grid.shift_mw]) / _BASE_MW,
        np.concatenate([drawn_mw, grid.limit_mw - grid.shift_mw]) / _BASE_MW,
    )


def highs(path: Path) -> Work:
    grid = GridArrays(path)
    return Work(lambda: on_highs(_program(grid)) + grid.fixed)


def clarabel(path: Path) -> Work:
    grid = GridArrays(path)
    return Work(lambda: on_clarabel(_program(grid)) + grid.fixed)


def _scheduled_cost(whole: GridArrays, case: Case, period: int, *, traded: bool) -> float:
    """Per hour, with each market's generation held to its load and its net export."""
    grid, home = deepcopy(whole), np.zeros(len(whole.load_mw), dtype=int)
    markets = {market.id: at for at, market in enumerate(case.markets)}
    for market in case.markets:
        factor = case.values("market", market.id, "load_factor")[period]
        for bus in case.grids[market.grid].buses:
            home[grid.bus_position[bus.id]] = markets[market.id]
            grid.load_mw[grid.bus_position[bus.id]] = factor * bus.load_mw + bus.shunt_mw
    made_mw = np.bincount(home, grid.load_mw) + [market.net_export_mw for market in case.markets]
    parties, sold_mw = {party.id: party for party in case.participants}, 0 * grid.min_mw
    for trade in case.transactions if traded else ():
        seller, buyer = parties[trade.seller], parties[trade.buyer]
        grid.load_mw[grid.bus_position[buyer.bus]] += trade.mw
        sold_mw[grid.generator_position[seller.generator]] += trade.mw
        made_mw[markets[seller.market]] += trade.mw
    grid.min_mw = np.maximum(grid.min_mw, sold_mw)
    program = _program(grid)
    # The first market's row follows from the others.
    rows = sparse.csr_array(np.eye(len(markets))[1:, home[grid.generator_bus]])
    rows.resize((rows.shape[0], len(program.linear)))
    scheduled = program._replace(
        rows=sparse.vstack([program.rows, rows]),
        row_lower=np.concatenate([program.row_lower, made_mw[1:] / _BASE_MW]),
        row_upper=np.concatenate([program.row_upper, made_mw[1:] / _BASE_MW]),
    )
    return on_clarabel(scheduled, **_PRECISE)


def rise_in_cost(path: Path, document: dict[str, Any]) -> Work:
    """What all the trades of a case add to its cost. It is the file's grid, split at its areas."""
    grid, case = GridArrays(path), load_case(document)

    def cost(*, traded: bool) -> float:
        periods = range(case.horizon.periods)
        return sum(_scheduled_cost(grid, case, period, traded=traded) for period in periods)

    return Work(lambda: (cost(traded=True) - cost(traded=False)) * case.horizon.period_hours)
