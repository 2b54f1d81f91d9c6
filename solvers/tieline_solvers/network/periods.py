"""Reads an area's inputs for each period from a case's profiles, series and outages."""

from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..model import Case, Cost, per_period
from ..model.areas import Area
from ..model.fields import Floats, Ints
from ..model.series import GRID_TABLES
from ..model.timeline import (
    OutagesNow,
    elements_of,
    outages_by_period,
    series_by_key,
    series_values,
    with_folded_profiles,
)
from .dc import DcNetwork, dc_network
from .inputs import PeriodInputs
from .overrides import Offers, Override, Ratings

_OWN = Override()


class _Field:
    """One field's values for some elements: a row per period, with NaN for an element's own."""

    def __init__(self, columns: dict[str, Floats]) -> None:
        self._names, self._values = list(columns), np.array(list(columns.values())).T
        self._is_whole = (~np.isnan(self._values).any(axis=1)).tolist()
        self._positions: dict[int, tuple[Ints, bytes | None]] = {}

    def at(self, period: int, ids: Sequence[str]) -> Override:
        """`ids` are those of the period's network."""
        if id(ids) not in self._positions:
            position = {name: at for at, name in enumerate(ids)}
            at = np.array([position.get(name, -1) for name in self._names], dtype=np.int64)
            self._positions[id(ids)] = at, at.tobytes() if (at >= 0).all() else None
        (at, shared), row = self._positions[id(ids)], self._values[period]
        if shared and self._is_whole[period]:
            return Override(shared, row.tobytes())
        given = (at >= 0) & ~np.isnan(row)
        return Override.of(at[given], row[given])


class _Reader:
    def __init__(self, case: Case, area: Area) -> None:
        self._case, self._area, periods = case, area, case.horizon.periods
        markets = [elements_of(case, "market")[name] for name in area.market_ids]
        self._factors = _rows([per_period(market.load_factor, periods) for market in markets])
        self._exports: list[tuple[float, ...]] = [()] * periods
        if area.is_joined and area.keeps_schedule:
            self._exports = _rows([per_period(market.net_export_mw, periods) for market in markets])
        self._costs: dict[int, list[tuple[str, Cost]]] = defaultdict(list)
        columns: dict[tuple[str, str], dict[str, Floats]] = defaultdict(dict)
        self._read_series(columns)
        self._read_tie_lines(columns)
        self._fields = {key: _Field(values) for key, values in columns.items()}
        self._security: dict[str, Any] = {"is_secured": case.security == "n-1"}
        if case.contingencies is not None:
            own = [lost for lost in case.contingencies if self._holds(lost.market, lost.element)]
            names = frozenset(area.name_of(lost.market, lost.element) for lost in own)
            self._security["contingencies"] = names
        self._networks: dict[OutagesNow, DcNetwork] = {}

    def _read_series(self, columns: dict[tuple[str, str], dict[str, Floats]]) -> None:
        for key, parts in series_by_key(self._case).items():
            if key.market not in self._area.market_ids:
                continue
            name = self._area.name_of(key.market, key.element)
            if key.field != "cost":
                columns[key.kind, key.field][name] = series_values(self._case, key)
                continue
            for part in parts:
                costs: Any = part.values
                for period, cost in zip(part.periods(self._case.horizon), costs, strict=True):
                    self._costs[period].append((name, cost))

    def _read_tie_lines(self, columns: dict[tuple[str, str], dict[str, Floats]]) -> None:
        free_mw = self._case.free_tie_capacity_mw() if self._area.tie_lines else {}
        for own in self._area.tie_lines:
            tie, name = (
                elements_of(self._case, "tie_line")[own.id],
                self._area.name_of(None, own.id),
            )
            ahead_mw, back_mw = free_mw[tie.id]
            if not tie.is_ac:
                columns["dc_link", "max_mw"][name] = ahead_mw
                columns["dc_link", "min_mw"][name] = -back_mw
                continue
            columns["branch", "limit_mw"][name] = ahead_mw
            columns["branch", "reverse_limit_mw"][name] = back_mw
            if tie.emergency_limit_mw is not None:
                emergency_mw = per_period(tie.emergency_limit_mw, len(ahead_mw))
                columns["branch", "emergency_limit_mw"][name] = emergency_mw

    def _holds(self, market: str | None, element: str) -> bool:
        if market is None:
            return any(tie.id == element for tie in self._area.tie_lines)
        return market in self._area.market_ids

    def network(self, out: OutagesNow) -> DcNetwork:
        if out not in self._networks:
            tables = {t.id: "branches" if t.is_ac else "dc_links" for t in self._area.tie_lines}
            lost = frozenset(
                (GRID_TABLES.get(kind) or tables[element], self._area.name_of(market, element))
                for kind, market, element in out
                if self._holds(market, element)
            )
            same = (n for n in self._networks.values() if n.outages == lost)
            self._networks[out] = next(same, None) or dc_network(self._area.grid, lost)
        return self._networks[out]

    def inputs(self, period: int, out: OutagesNow) -> PeriodInputs:
        network = self.network(out)
        ids = {
            "bus": network.bus_ids,
            "branch": network.branch_ids,
            "generator": network.generator_ids,
            "dc_link": network.dc_link_ids,
        }

        def of(kind: str, *fields: str) -> list[Override]:
            known = (self._fields.get((kind, field)) for field in fields)
            return [field.at(period, ids[kind]) if field else _OWN for field in known]

        position = network.generator_position
        costs = tuple(
            (position[g], cost) for g, cost in self._costs.get(period, ()) if g in position
        )
        low, high, linear = of("generator", "min_mw", "max_mw", "cost_linear")
        limit, reverse, emergency = of(
            "branch", "limit_mw", "reverse_limit_mw", "emergency_limit_mw"
        )
        load_mw, load_mvar = of("bus", "load_mw", "load_mvar")
        return PeriodInputs(
            network,
            self._factors[period],
            load_mw,
            load_mvar,
            Ratings(limit, reverse, emergency, **self._security),
            Offers(low, high, linear, costs, *of("dc_link", "min_mw", "max_mw")),
            self._exports[period],
        )

    def all(self) -> list[PeriodInputs]:
        """Equal periods share one object."""
        varies, known = bool(self._fields or self._costs), {}
        distinct: dict[PeriodInputs, PeriodInputs] = {}
        found = []
        for period, out in enumerate(outages_by_period(self._case)):
            key = period if varies else (out, self._factors[period], self._exports[period])
            if key not in known:
                inputs = self.inputs(period, out)
                known[key] = distinct.setdefault(inputs, inputs)
            found.append(known[key])
        return found


def _rows(columns: list[Floats]) -> list[tuple[float, ...]]:
    return list(zip(*(column.tolist() for column in columns), strict=True))


def period_inputs(case: Case, area: Area) -> list[PeriodInputs]:
    return _Reader(with_folded_profiles(case), area).all()


def period_networks(case: Case, area: Area) -> list[DcNetwork]:
    """Each topology that the area has in some period."""
    reader = _Reader(case := with_folded_profiles(case), area)
    return list(map(reader.network, dict.fromkeys(outages_by_period(case))))
