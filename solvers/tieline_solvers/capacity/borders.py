"""The most that can be sent over each border, from one market's shift key to the other's."""

from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..errors import SolverFailure
from ..model import Case, Limit, TieLine
from ..model.areas import Area, synchronous_areas
from ..model.fields import Floats
from ..model.reservation import LARGEST_BOOKING_MW, MW_DECIMALS, bookable_mw, booked_on_ties_mw
from ..network.headroom import AreaState, Headroom, Usage, Use
from ..network.opf import Opf
from ..network.parts import tie_lines
from ..network.places import Place, ends_of
from ..network.state import GridState, grid_states
from ..optimize.tolerances import TOLERANCE_MW
from .result import BorderLimit

_PUBLIC_FIELDS = tuple(BorderLimit.model_fields)


class Border(NamedTuple):
    """In one direction."""

    from_market: str
    to_market: str
    lines: tuple[tuple[TieLine, bool], ...]
    """Each tie line, and whether this direction is its reverse."""


class Exchange(NamedTuple):
    available_mw: float | None
    scheduled_mw: float | None
    limits: list[BorderLimit]


def borders_of(case: Case) -> list[Border]:
    lines = defaultdict(list)
    for tie in case.tie_lines:
        lines[tie.from_market, tie.to_market].append((tie, False))
        lines[tie.to_market, tie.from_market].append((tie, True))
    return [Border(*markets, tuple(own)) for markets, own in lines.items()]


class BookedCase:
    """The grids and the tie lines of a case, with all that is booked on them."""

    def __init__(self, case: Case, opf: Opf) -> None:
        self.opf = opf
        self.states = {area: grid_states(case, area) for area in synchronous_areas(case)}
        self.area_of = {market: area for area in self.states for market in area.market_ids}
        self.free_mw = case.free_tie_capacity_mw()
        self.rated_mw = {tie.id: tie.capacities_mw(case.horizon.periods) for tie in case.tie_lines}
        self.booked_mw = booked_on_ties_mw(case.reservations)

    def groups(self, borders: list[Border]) -> Iterator["BorderGroup"]:
        groups = defaultdict(list)
        for border in borders:
            sides = frozenset(self.area_of.get(market, market) for market in border[:2])
            groups[sides].append(border)
        for own in groups.values():
            markets = own[0].from_market, own[0].to_market
            areas = dict.fromkeys(self.area_of[m] for m in markets if m in self.area_of)
            yield BorderGroup(self, own, list(areas))


class BorderGroup:
    """The borders inside one synchronous area, or between two. They share a program.

    It has a column for each border's exchange, and one for each line that leads between two areas.
    Such a border has a row too: its lines carry its exchange.
    """

    def __init__(self, book: BookedCase, borders: list[Border], areas: list[Area]) -> None:
        self._book, self.borders, self._areas = book, borders, areas
        self._is_inside = bool(areas) and set(borders[0][:2]) <= set(areas[0].market_ids)
        self._lines = [
            (row, *line)
            for row, border in enumerate([] if self._is_inside else borders)
            for line in border.lines
        ]
        self._uses = [
            Use(column, Place(market), mw)
            for column, border in enumerate(borders)
            for market, mw in ((border.from_market, 1.0), (border.to_market, -1.0))
        ]
        rows = np.eye(len(borders), len(borders) + len(self._lines)) * (not self._is_inside)
        for column, (row, tie, reverse) in enumerate(self._lines, len(borders)):
            start, end = ends_of(tie, reverse=reverse)
            self._uses += [Use(column, start, -1.0), Use(column, end, 1.0)]
            rows[row, column] = -1
        self._rows = sparse.csr_array(rows)
        self._known: dict[object, list[Exchange]] = {}

    def exchanges(self, period: int) -> list[Exchange]:
        """One for each border. Periods that are alike are solved once."""
        book = self._book
        states = [book.states[area][period] for area in self._areas]
        lines = [(tie.id, back) for border in self.borders for tie, back in border.lines]
        key = (
            *states,
            *(book.rated_mw[tie][back][period] for tie, back in lines),
            *(book.booked_mw.get((tie, back, period)) for tie, back in lines),
        )
        if key not in self._known:
            self._known[key] = list(self._solve(period, states))
        return self._known[key]

    def _solve(self, period: int, states: list[GridState]) -> Iterator[Exchange]:
        opf = self._book.opf
        areas = [AreaState(*pair, True) for pair in zip(self._areas, states, strict=True)]
        # Why there is no dispatch would tell which generator has sold what.
        stuck = [
            _limit("no_dispatch", market, market)
            for area, state, _ in areas
            if opf.solve(state) is None
            for market in area.market_ids
        ]
        room = Headroom(self._rows, self._uses, areas, opf)
        for row, border in enumerate(self.borders):
            scheduled_mw = self._scheduled_mw(border, period, states)
            if stuck:
                yield Exchange(0.0, scheduled_mw, stuck)
                continue
            usage = self._most(room, row, period)
            if (mw := max(float(usage.x[row]), 0.0)) >= LARGEST_BOOKING_MW:
                yield Exchange(None, scheduled_mw, [])
                continue
            limits = self._full_lines(usage, row, period)
            if self._is_inside or mw < self._free_mw(row, period).sum() - TOLERANCE_MW:
                limits += map(_public, room.binding(usage))
            limits = limits or self._lines_out(border, period)
            yield Exchange(bookable_mw(mw), scheduled_mw, limits)

    def _free_mw(self, row: int, period: int) -> Floats:
        free_mw = self._book.free_mw
        return np.array(
            [free_mw[t.id][back][period] if at == row else 0.0 for at, t, back in self._lines]
        )

    def _most(self, room: Headroom, row: int, period: int) -> Usage:
        chosen = np.eye(1, self._rows.shape[1], row)[0]
        upper = 2 * LARGEST_BOOKING_MW * chosen
        upper[len(self.borders) :] = self._free_mw(row, period)
        balanced = np.zeros(len(self.borders))
        if (usage := room.solve(-chosen, 0 * chosen, upper, balanced, balanced)) is None:
            raise SolverFailure("HiGHS found no exchange, though none at all is feasible")
        return usage

    def _full_lines(self, usage: Usage, row: int, period: int) -> list[BorderLimit]:
        """Of a border between two areas."""
        unused_mw = self._free_mw(row, period) - usage.x[len(self.borders) : self._rows.shape[1]]
        return [
            self._line_limit(tie, back, period)
            for (at, tie, back), mw in zip(self._lines, unused_mw, strict=True)
            if at == row and mw < TOLERANCE_MW
        ]

    def _line_limit(self, tie: TieLine, back: bool, period: int) -> BorderLimit:
        exporter = tie.to_market if back else tie.from_market
        return _limit("tie_line", tie.id, exporter, self._book.rated_mw[tie.id][back][period])

    def _lines_out(self, border: Border, period: int) -> list[BorderLimit]:
        """Where no limit binds, the two sides are not connected."""
        return [
            self._line_limit(tie, back, period)
            for tie, back in border.lines
            if not self._book.rated_mw[tie.id][back][period]
        ] or [_limit("no_path", border.from_market, border.from_market)]

    def _scheduled_mw(self, border: Border, period: int, states: list[GridState]) -> float | None:
        if not self._is_inside:
            booked_mw = self._book.booked_mw
            total_mw = sum(booked_mw.get((t.id, back, period), 0.0) for t, back in border.lines)
            return round(total_mw, MW_DECIMALS)
        if (point := self._book.opf.solve(states[0])) is None:
            return None
        ties = tie_lines(states[0].network)
        flows_mw = ties.flows_mw(point.flows_mw, point.link_flows_mw).tolist()
        by_line = dict(zip(ties.ids, flows_mw, strict=True))
        total_mw = sum(by_line.get(tie.id, 0.0) * (-1) ** back for tie, back in border.lines)
        return round(total_mw, 6) + 0.0


def _limit(kind: str, name: str, market: str, limit_mw: float | None = None) -> BorderLimit:
    return _public(Limit(kind=kind, id=name, market=market, limit_mw=limit_mw, excess_mw=0))


def _public(limit: Limit) -> BorderLimit:
    return BorderLimit(**{field: getattr(limit, field) for field in _PUBLIC_FIELDS})
