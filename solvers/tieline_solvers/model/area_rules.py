"""What AC tie lines and the markets' scheduled exports must agree with."""

from collections.abc import Iterator

import numpy as np

from ..errors import Path, Problem
from .areas import alone, synchronous_areas
from .case import Case, TieLine
from .fields import Floats
from .grid import LEAST_REACTANCE_PU
from .listing import list_names
from .series import SeriesKey
from .timeline import elements_of, series_by_key, values_of

# A schedule may be off by this much, which rounding explains. The last market takes the rest.
SCHEDULE_TOLERANCE_MW = 1e-6
_AC_ONLY = ("r_pu", "b_pu", "tap", "shift_deg", "emergency_limit_mw")


def ac_tie_problems(case: Case, tie: TieLine, path: Path) -> Iterator[Problem]:
    if tie.x_pu is None:
        for key in _AC_ONLY:
            if getattr(tie, key) not in (None, TieLine.model_fields[key].default):
                yield Problem((*path, key), "needs x_pu, which makes this an AC line")
        return
    for key in ("from_market", "to_market"):
        market = elements_of(case, "market").get(getattr(tie, key))
        if market is not None and market.grid is None:
            yield Problem(
                (*path, key),
                f'market "{market.id}" has no grid for an AC line to end in; give it one, if only '
                "of one bus, or leave out x_pu to make the line controllable",
            )
    if tie.shift_deg and abs(tie.x_pu * (tie.tap or 1)) < LEAST_REACTANCE_PU:
        yield Problem((*path, "shift_deg"), "a line with no reactance cannot shift the phase")


def schedule_problems(case: Case) -> Iterator[Problem]:
    """Of a case that is otherwise valid."""
    given = {key.element for key in series_by_key(case) if key.field == "net_export_mw"}
    given |= {market.id for market in case.markets if market.net_export_mw}
    booked = [(at, held) for at, held in enumerate(case.reservations) if held.kind == "export"]
    if not given and not booked:
        return
    position = {market.id: at for at, market in enumerate(case.markets)}
    bare = [alone(case, market) for market in case.markets if market.grid is None]
    for area in [*synchronous_areas(case), *bare]:
        names, total_mw = area.market_ids, np.zeros(case.horizon.periods)
        for name in given.intersection(names):
            total_mw += values_of(case, SeriesKey("market", None, name, "net_export_mw"))
        if fault := _imbalance(case, names, total_mw):
            first = next(name for name in names if name in given)
            yield Problem(("markets", position[first], "net_export_mw"), fault)
        own = [(at, held) for at, held in booked if held.market in names]
        periods = np.array([held.period for _, held in own], dtype=np.int64)
        total_mw = np.bincount(periods, [held.mw for _, held in own]).astype(float)
        if fault := _imbalance(case, names, total_mw):
            yield Problem(("reservations", own[0][0], "mw"), f"booked {fault}")


def _imbalance(case: Case, markets: list[str], total_mw: Floats) -> str | None:
    if not len(off := np.flatnonzero(abs(total_mw) > SCHEDULE_TOLERANCE_MW)):
        return None
    first = f"{total_mw[off[0]]:.9g} MW at {case.horizon.period_text(int(off[0]))}"
    if len(markets) == 1:
        return (
            f'net exports go over AC tie lines, and market "{markets[0]}" has none to carry {first}'
        )
    return (
        f"net exports must sum to zero over the synchronous area of {list_names(markets)}, but "
        f"sum to {first}" + f", and are off in {len(off) - 1} more periods" * (len(off) > 1)
    )
