"""Books what microgrids make and use on a grid that is also dispatched, so it is paid once."""

from collections.abc import Mapping

import numpy as np

from ..model import Case, Reservation
from ..model.columns import Rows, defer
from ..model.fields import Floats
from ..network.holdings import Holdings
from ..network.places import Place, place_of
from ..plugin import Run
from .result import TradingResult
from .topology import members


def reserve(case: Case, result: TradingResult, draw_mw: Mapping[str, Floats], run: Run) -> None:
    """Only where a microgrid owns one of the grid's generators or loads."""
    shared = [
        (market, grid, parties)
        for _, market, parties in members(case)
        if (grid := case.grid_of(market)) and grid.generators
        if any(party.generator or party.owns_load for party in parties)
    ]
    if not shared:
        return
    fed_mw: list[tuple[Place, Floats]] = []
    for market, grid, parties in shared:
        substation = next((bus for bus in grid.buses if bus.reference), grid.buses[0])
        for party in parties:
            made_mw = np.array(result.schedules[party.id].generation_mw) * bool(party.generator)
            fed_mw += [
                (place_of(case, party, selling=True), made_mw),
                (place_of(case, party, selling=False), -made_mw - draw_mw[party.id]),
                (Place(market.id, substation.id), draw_mw[party.id]),
            ]
    holdings, reservations = Holdings(case, run), Rows(Reservation)
    for period in range(case.horizon.periods):
        holdings.hold(period, [(place, float(mw[period])) for place, mw in fed_mw], reservations)
    result.warnings += holdings.warnings()
    defer(result, reservations=reservations)
