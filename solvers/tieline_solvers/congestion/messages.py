"""What a person should know about an area's result."""

from collections.abc import Iterator

from ..model import Horizon
from ..model.areas import Area
from ..model.listing import list_names
from ..network.slacks import USUAL_VOLTAGE_PU
from .result import MarketCongestion
from .study import StudiedState


def failure_warnings(area: Area, studied: list[StudiedState], horizon: Horizon) -> Iterator[str]:
    for status in ("infeasible", "not_converged", "stopped"):
        if failed := [period for period, one in enumerate(studied) if one.status == status]:
            more = f" (and {len(failed) - 1} more)" * (len(failed) > 1)
            yield f"{area.title}, {horizon.when(failed[0])}{more}: {studied[failed[0]].reason}."


def voltage_warnings(
    area: Area, market: str, part: MarketCongestion, studied: list[StudiedState], horizon: Horizon
) -> Iterator[str]:
    beyond = map(area.locate, dict.fromkeys(bus for one in studied for bus in one.beyond_mvar))
    if buses := [bus for home, bus in beyond if home == market]:
        yield (
            f'In market "{market}" the generators at bus {list_names(buses)} hold their voltage '
            "only by going beyond their reactive limits, which are not enforced."
        )
    low, high = USUAL_VOLTAGE_PU
    if unusual := [
        (abs(pu - 1), pu, bus, report.period)
        for report in part.periods
        for bus, pu in (report.ac.voltages_pu.items() if report.ac else ())
        if pu is not None and not low <= pu <= high
    ]:
        _, pu, bus, period = max(unusual)
        yield (
            f'In market "{market}" voltages leave the range of {low} to {high} pu, which is not '
            f'enforced. The worst is {pu:.3f} pu, at bus "{bus}" {horizon.when(period)}.'
        )
