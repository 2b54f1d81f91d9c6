"""Synchronous areas: the markets that AC tie lines join into one network.

The joined grid calls an element `market/id` and a tie line `/id`. No market's id holds a slash,
so these are unique. A market that stands alone keeps its own grid, and its ids.
"""

import math
import weakref
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from .caching import once_per_object
from .case import Case, Market, TieLine
from .grid import Branch, Bus, DcLink, Grid
from .grid_index import components
from .listing import list_names
from .result import Limit

# A market with no grid is one bus, through which power can pass.
_ONE_BUS = Grid(buses=(Bus(id="-"),))
_MOST_JOINED = 8


class JoinedGrid(Grid):
    """Each bus's `area` is its market. AC tie lines are branches, and the others DC links."""

    markets: tuple[str, ...]


@dataclass(frozen=True, eq=False)
class Area:
    """Markets that are dispatched as one network."""

    markets: tuple[Market, ...]
    grids: tuple[Grid, ...]
    tie_lines: tuple[TieLine, ...] = ()
    """Those with both ends inside."""
    keeps_schedule: bool = True
    """Whether each market's net export is fixed. Market coupling frees it."""

    @cached_property
    def id(self) -> str:
        return "/".join(self.market_ids)

    @cached_property
    def market_ids(self) -> list[str]:
        return [market.id for market in self.markets]

    @property
    def text(self) -> str:
        """As part of a sentence."""
        return (
            f"{'the area of markets' if self.is_joined else 'market'} {list_names(self.market_ids)}"
        )

    @property
    def title(self) -> str:
        """At the start of a sentence."""
        return self.text[0].upper() + self.text[1:]

    @cached_property
    def is_joined(self) -> bool:
        return len(self.markets) > 1

    @cached_property
    def grid(self) -> Grid:
        return _joined_once(self) if self.is_joined else self.grids[0]

    def name_of(self, market: str | None, element: str) -> str:
        """An element's id in the area's grid. A tie line has no market."""
        return f"{market or ''}/{element}" if self.is_joined else element

    def locate(self, name: str) -> tuple[str | None, str]:
        """The market and own id of an element of the area's grid."""
        if not self.is_joined:
            return self.markets[0].id, name
        market, _, element = name.partition("/")
        return market or None, element

    def placed(self, limit: Limit, period: int | None) -> Limit:
        """A limit of the area's grid, in the case's own terms."""
        if limit.kind == "net_export":
            return limit.model_copy(update={"market": limit.id, "period": period})
        market, element = self.locate(limit.id)
        update: dict[str, Any] = {"market": market, "id": element, "period": period}
        if market is None:
            kind = limit.kind.replace("dc_link", "tie_line").replace("branch", "tie_line")
            update |= {"kind": kind, "market": limit.market}
        if limit.outage is not None:
            update["outage_market"], update["outage"] = self.locate(limit.outage)
        return limit.model_copy(update=update)


def alone(case: Case, market: Market) -> Area:
    """A market's own grid, whatever tie lines it has."""
    return Area((market,), (case.grid_of(market) or _ONE_BUS,))


@once_per_object
def synchronous_areas(case: Case) -> list[Area]:
    """Every market that has a grid lies in one. They come in the order of their first markets."""
    return _areas(case, [tie for tie in case.tie_lines if tie.is_ac], keeps_schedule=True)


def coupled_areas(case: Case) -> list[Area]:
    """The markets that tie lines of either kind connect, free to exchange what is cheapest."""
    return _areas(case, list(case.tie_lines), keeps_schedule=False)


def _areas(case: Case, joining: list[TieLine], *, keeps_schedule: bool) -> list[Area]:
    position = {market.id: at for at, market in enumerate(case.markets)}
    ends = [(position[tie.from_market], position[tie.to_market]) for tie in joining]
    labels = list(range(len(case.markets)))
    if ends:
        labels = components(len(labels), *np.array(ends, dtype=np.int64).T).tolist()
    members: dict[int, tuple[list[Market], list[TieLine]]] = {}
    for label, market in zip(labels, case.markets, strict=True):
        members.setdefault(label, ([], []))[0].append(market)
    for tie in case.tie_lines if ends else ():
        if (label := labels[position[tie.from_market]]) == labels[position[tie.to_market]]:
            members[label][1].append(tie)
    return [
        Area(
            tuple(markets),
            tuple(case.grid_of(market) or _ONE_BUS for market in markets),
            tuple(ties),
            keeps_schedule,
        )
        for markets, ties in members.values()
        if any(market.grid for market in markets)
    ]


@once_per_object
def _joined_with(first: Grid) -> dict[Any, tuple[list[weakref.ref[Grid]], Grid]]:
    return {}


def _joined_once(area: Area) -> Grid:
    """Windows and other copies of a case share its grid objects, and so the joined one."""
    lines = tuple(_tie_lines(area))
    key = (area.id, tuple(map(id, area.grids)), lines)
    known = _joined_with(next(grid for grid in area.grids if grid is not _ONE_BUS))
    parts, joined = known.get(key, ([], None))
    if joined is None or any(part() is None for part in parts):
        if len(known) >= _MOST_JOINED:
            known.clear()
        joined = _join(area, lines)
        known[key] = list(map(weakref.ref, area.grids)), joined
    return joined


def _join(area: Area, lines: tuple[Branch | DcLink, ...]) -> JoinedGrid:
    tables: dict[str, list[Any]] = {"buses": [], "branches": [], "generators": [], "dc_links": []}
    for market, grid in zip(area.market_ids, area.grids, strict=True):
        for table, rows in tables.items():
            for one in getattr(grid, table):
                own = vars(one)
                keys = (key for key in ("id", "bus", "from_bus", "to_bus") if key in own)
                update: dict[str, Any] = {key: f"{market}/{own[key]}" for key in keys}
                if table == "buses":
                    update["area"] = market
                elif table == "branches":
                    update |= _rebased(one, area.grids[0].base_mva / grid.base_mva)
                rows.append(one.model_copy(update=update))
    for line in lines:
        tables["branches" if isinstance(line, Branch) else "dc_links"].append(line)
    parts: dict[str, Any] = {table: tuple(rows) for table, rows in tables.items()}
    base_mva, markets = area.grids[0].base_mva, tuple(area.market_ids)
    return JoinedGrid.model_construct(base_mva=base_mva, markets=markets, **parts)


def _rebased(line: Branch | TieLine, ratio: float) -> dict[str, Any]:
    """Per-unit values on a base that is `ratio` times as large."""
    return {"r_pu": line.r_pu * ratio, "x_pu": (line.x_pu or 0) * ratio, "b_pu": line.b_pu / ratio}


def _tie_lines(area: Area) -> Iterable[Branch | DcLink]:
    """With no limits: those are a period's inputs."""
    base_mva = {m: grid.base_mva for m, grid in zip(area.market_ids, area.grids, strict=True)}
    for tie in area.tie_lines:
        ends: dict[str, Any] = {
            "id": area.name_of(None, tie.id),
            "from_bus": area.name_of(tie.from_market, tie.from_bus or _ONE_BUS.buses[0].id),
            "to_bus": area.name_of(tie.to_market, tie.to_bus or _ONE_BUS.buses[0].id),
        }
        if tie.is_ac:
            impedance = _rebased(tie, area.grids[0].base_mva / base_mva[tie.from_market])
            yield Branch.model_construct(**ends, **impedance, tap=tie.tap, shift_deg=tie.shift_deg)
        else:
            yield DcLink.model_construct(**ends, min_mw=-math.inf, max_mw=math.inf)
