"""One table of a case: its markets, tie lines or participants, or a table of one of its grids."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from django.http import Http404

import tieline_solvers as solvers
from tieline.api.conditions import etag
from tieline.api.errors import Conflict
from tieline.api.views import missing
from tieline.cases import parts, series_rows, snapshots
from tieline.cases.changes import ChangeRequest
from tieline.cases.models import Case, SeriesRow
from tieline.cases.profiles import with_lists
from tieline.cases.services import edit_case
from tieline.grids.services import load_grid
from tieline_solvers import InvalidCase, Problem
from tieline_solvers.host import Path, model_in
from tieline_solvers.model import Cost, Grid, Storage

from ..blocks import Button, Listing
from ..forms.documents import Options, named
from ..text import Amount, link, short, words
from .base import Crumb, url
from .places import case_crumbs

GRID_NOUNS = {
    "branches": "branch",
    "generators": "generator",
    "buses": "bus",
    "dc_links": "DC link",
}
_COLUMNS = {
    "markets": "grid wheeling_fee load_factor tariff feed_in_tariff",
    "tie_lines": "from_market from_bus to_market to_bus fee capacity_mw reverse_capacity_mw",
    "participants": "market bus generator demand_mw capacity_mw cost storage",
    "buses": "name load_mw base_kv area reference in_service",
    "branches": "from_bus to_bus x_pu limit_mw in_service",
    "generators": "bus min_mw max_mw cost in_service",
    "dc_links": "from_bus to_bus min_mw max_mw in_service",
}
Data = dict[str, Any]


@dataclass
class Items:
    case: Case
    table: str
    grid: str | None = None

    def __post_init__(self) -> None:
        self.document = snapshots.load_definition(self.case.definition_id)
        nouns = parts.NOUNS if self.grid is None else GRID_NOUNS
        if self.table not in nouns or self.grid not in (None, *self.document.grids):
            raise Http404("The case has no such table.")
        self.noun = nouns[self.table]
        self.title = words(self.table).replace("Dc", "DC")
        model = model_in((Grid if self.grid else solvers.Case).model_fields[self.table].annotation)
        assert model
        self.model = model

    def all(self) -> Sequence[Any]:
        owner = self.document.grids[self.grid] if self.grid else self.document
        return getattr(owner, self.table)  # type: ignore[no-any-return]

    def get(self, key: str) -> Data:
        """One item as plain data, in the form from which the services make its ETag."""
        at = self._position([item.id for item in self.all()], key)
        if self.grid:
            return dict(self.all()[at].model_dump(mode="json"))
        stored = snapshots.read(self.case.definition_id)[self.table][at]
        return with_lists(self.case, self.table, [stored])[0]

    def url(self, action: str, **query: object) -> str:
        if self.grid:
            return url(f"element_{action}", self.case.pk, self.grid, self.table, **query)
        return url(f"part_{action}", self.case.pk, self.table, **query)

    def crumbs(self) -> list[Crumb]:
        grid = [(f"Grid {self.grid}", url("grid", self.case.pk, self.grid))] if self.grid else []
        return [*case_crumbs(self.case), *grid]

    def options(self) -> dict[str, Options]:
        """What the fields that name other items can be."""
        if self.grid:
            buses = named([bus.id for bus in self.document.grids[self.grid].buses])
            return dict.fromkeys(("bus", "from_bus", "to_bus"), buses)
        markets = named([market.id for market in self.document.markets])
        in_markets = dict.fromkeys(("market", "from_market", "to_market"), markets)
        return in_markets | {"grid": named(self.document.grids)}

    def with_series(self, ids: Sequence[str]) -> dict[tuple[str, str], Data]:
        """By id and field, the key of a series that takes the place of the item's own value."""
        kind = self.noun.lower().replace(" ", "_")
        rows = SeriesRow.objects.filter(case=self.case, is_profile=False, kind=kind)
        if self.grid:
            users = [market.id for market in self.document.markets if market.grid == self.grid]
            rows = rows.filter(market__in=users)
        keys = rows.filter(element__in=ids).values(*series_rows.KEY).distinct()
        return {(key["element"], key["field"].removesuffix("_linear")): key for key in keys}

    def listing(self, shown: Sequence[Any], page: Any = None) -> Listing:
        columns = _COLUMNS[self.table].split()
        if not self.grid:
            stored = [item.model_dump(mode="json") for item in shown]
            shown = list(map(self.model.model_validate, with_lists(self.case, self.table, stored)))
        varying = self.with_series([item.id for item in shown])

        def cell(item: Any, column: str) -> object:
            if series := varying.get((item.id, column)):
                return link(url("series_values", self.case.pk, **series), "series")
            return summary(getattr(item, column))

        rows = [
            (link(self.url("edit", id=item.id), item.id), *(cell(item, name) for name in columns))
            for item in shown
        ]
        add = Button(f"Add a {self.noun}", self.url("add"), "cases.change_case")
        return Listing(self.title, ["id", *columns], rows, [add], empty="None.", page=page)

    def write(self, key: str | None, data: Data | None, asked: ChangeRequest) -> None:
        """Adds an item (no `key`), replaces one, or removes one (no `data`)."""
        if self.grid:
            self._write_element(self.grid, key, data, asked)
        elif key is None:
            parts.add_part(self.case, self.table, data or {}, asked)
        elif data is None:
            parts.remove_part(self.case, self.table, key, asked)
        else:
            parts.change_part(self.case, self.table, key, data, asked, whole=True)

    def _write_element(
        self, name: str, key: str | None, data: Data | None, asked: ChangeRequest
    ) -> None:
        """As for a part, problems in the element itself get paths that start at it."""
        own: list[Path] = []

        def change(document: Data) -> None:
            if name not in document["grids"]:
                raise Http404("The grid has been removed.")
            grid = dict(load_grid(document["grids"][name]))
            items = list(grid[self.table])
            at = len(items) if key is None else self._position([item.id for item in items], key)
            if key is not None:
                asked.condition(etag(items[at].model_dump(mode="json")))
            items[at : at + 1] = [] if data is None else [data]
            document["grids"][name] = grid | {self.table: items}
            own[:] = [("grids", name, self.table, at)]

        try:
            edit_case(self.case, change, ChangeRequest(consent=asked.consent))
        except InvalidCase as error:
            if data is None:
                faults = "; ".join(map(str, error.problems[:5]))
                told = f'The {self.noun} "{key}" is still needed. Without it: {faults}'
                raise Conflict("in_use", told) from None
            raise InvalidCase(
                Problem(p.path[4:], p.message, p.place) if p.path[:4] in own else p
                for p in error.problems
            ) from None

    def _position(self, ids: list[str], key: str) -> int:
        if key not in ids:
            raise missing(self.noun, key)
        return ids.index(key)


def summary(value: Any) -> object:
    match value:
        case tuple():
            return Amount(f"{short(min(value))} to {short(max(value))}")
        case Cost(points=tuple() as points):
            return f"{len(points)} points"
        case Cost():
            terms = ((value.quadratic, " P²"), (value.linear, " P"), (value.fixed, ""))
            return " + ".join(f"{factor:g}{power}" for factor, power in terms if factor) or "0"
        case Storage():
            return f"{short(value.energy_mwh)} MWh"
    return value
