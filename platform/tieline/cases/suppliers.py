"""Whose data a series or an outage is: who may read it, who may send it, and who is told."""

from collections.abc import Iterable, Iterator
from functools import cached_property

from django.db.models import Q

import tieline_solvers as solvers
from tieline.api.problems import Forbidden
from tieline.api.rules import NOTHING, Role, Scope
from tieline_solvers.host import SeriesKey, element_text
from tieline_solvers.model import Outage, Participant

from .models import Case
from .readings import is_reading
from .snapshots import load_definition

Element = tuple[str, str | None, str]
"""Kind, market and id. Only the elements of a grid have a market."""

_IN_GRIDS = ("bus", "generator", "branch", "dc_link")


def _owned_by(party: Participant) -> Iterator[Element]:
    yield "participant", None, party.id
    if party.generator is not None:
        yield "generator", party.market, party.generator
    if party.owns_load and party.bus is not None:
        yield "bus", party.market, party.bus


def _markets_beside_grids(definition: solvers.Case) -> dict[Element, tuple[str, ...]]:
    return {
        **{("market", None, one.id): (one.id,) for one in definition.markets},
        **{("participant", None, one.id): (one.market,) for one in definition.participants},
        **{("tie_line", None, t.id): (t.from_market, t.to_market) for t in definition.tie_lines},
    }


def element_of(outage: Outage) -> Element:
    return outage.kind, outage.market if outage.kind in _IN_GRIDS else None, outage.element


def audience(case: Case, elements: Iterable[Element]) -> tuple[set[str], set[str]]:
    """The markets and the participants that some elements belong to."""
    definition, wanted = load_definition(case.definition_id), set(elements)
    beside = _markets_beside_grids(definition)
    markets = {market for one in wanted for market in beside.get(one, one[1:2]) if market}
    return markets, {p.id for p in definition.participants if not wanted.isdisjoint(_owned_by(p))}


class Supplier:
    """What one key has a say in. An element that does not exist is refused like another's."""

    def __init__(self, scope: Scope, case: Case) -> None:
        self._scope, self._definition = scope, load_definition(case.definition_id)

    @cached_property
    def elements(self) -> set[Element]:
        """Its own, but for those in the grid of a market's operator."""
        if self._scope.role == Role.MARKET:
            beside = _markets_beside_grids(self._definition)
            return {one for one, markets in beside.items() if self._scope.market in markets}
        own = (p for p in self._definition.participants if p.id in self._scope.participants)
        return {element for party in own for element in _owned_by(party)}

    def owns(self, element: Element) -> bool:
        in_own_grid = self._scope.market is not None and element[1] == self._scope.market
        return self._scope.is_operator or in_own_grid or element in self.elements

    def rows(self) -> Q:
        """Keeps the stored series or outages that it may read."""
        if self._scope.is_operator:
            return Q()
        names: dict[tuple[str, str], list[str]] = {}
        for kind, market, name in self.elements:
            names.setdefault((kind, market or ""), []).append(name)
        found = Q(market=self._scope.market) if self._scope.market else NOTHING
        for (kind, market), own in names.items():
            found |= Q(kind=kind, market=market, element__in=own)
        return found

    def may_send(self, key: SeriesKey) -> bool:
        if self._scope.role == Role.TRADER:
            return self.owns(key[:3]) and not is_reading(key)
        # These bind the neighbour as well, so no market sets them alone.
        is_shared = key.kind == "tie_line" or key.field == "net_export_mw"
        return self._scope.is_operator or (self.owns(key[:3]) and not is_shared)

    def require_series(self, keys: Iterable[SeriesKey]) -> None:
        for key in keys:
            if not self.may_send(key):
                raise Forbidden(f"This key may not set the {key}.")

    def require_outages(self, outages: Iterable[Outage]) -> None:
        for element in map(element_of, outages):
            if not self.owns(element):
                raise Forbidden(f"This key may not set an outage of {element_text(*element)}.")
