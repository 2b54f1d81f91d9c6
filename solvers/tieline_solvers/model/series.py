"""What changes by the hour: series of values, and outages."""

from typing import Annotated, Any, Literal, NamedTuple

from pydantic import Discriminator, Field, Tag

from .fields import Document, Id, Name, Number, Time, optional
from .grid import Cost
from .horizon import Horizon

SeriesKind = Literal["bus", "generator", "branch", "dc_link", "market", "tie_line", "participant"]
OutageKind = Literal["generator", "branch", "dc_link", "tie_line"]

GRID_TABLES = {
    "bus": "buses",
    "generator": "generators",
    "branch": "branches",
    "dc_link": "dc_links",
}
CASE_TABLES = {"market": "markets", "tie_line": "tie_lines", "participant": "participants"}
PROFILES = {
    "market": (
        "load_factor",
        "tariff",
        "feed_in_tariff",
        "loss_price",
        "net_export_mw",
        "imbalance_price",
    ),
    "tie_line": ("capacity_mw", "reverse_capacity_mw", "emergency_limit_mw"),
    "participant": ("demand_mw", "capacity_mw", "metered_mw"),
}
SERIES_FIELDS: dict[str, tuple[str, ...]] = {
    "bus": ("load_mw", "load_mvar"),
    "generator": ("min_mw", "max_mw", "cost_linear", "cost"),
    "branch": ("limit_mw", "emergency_limit_mw"),
    "dc_link": ("min_mw", "max_mw"),
    "market": PROFILES["market"],
    "tie_line": PROFILES["tie_line"],
    "participant": (*PROFILES["participant"], "cost_linear"),
}
LIMITS = {
    ("generator", "max_mw"),
    *(("branch", field) for field in SERIES_FIELDS["branch"]),
    *(("tie_line", field) for field in SERIES_FIELDS["tie_line"]),
}
"""The fields in which null means no limit."""


class SeriesKey(NamedTuple):
    """One field of one element. Only the elements of a grid have a market here."""

    kind: str
    market: str | None
    element: str
    field: str

    def __str__(self) -> str:
        return f"{self.field} of {element_text(*self[:3])}"


def element_text(kind: str, market: str | None, element: str) -> str:
    noun = "DC link" if kind == "dc_link" else kind.replace("_", " ")
    return f'{noun} "{element}"' + (f' in market "{market}"' if market is not None else "")


def _values_form(values: Any) -> str:
    first = values[0] if isinstance(values, list | tuple) and values else None
    return "<costs>" if isinstance(first, dict | Cost) else "<list>"


class Series(Document):
    """One field of one element, period by period. Outside it the element has its own value."""

    kind: SeriesKind
    market: Name | None = optional()
    """The market of a bus, generator, branch or DC link."""
    element: Id
    field: Id
    """`bus`: `load_mw`, `load_mvar`, which `load_factor` does not scale. `generator`: `min_mw`,
    `max_mw`, `cost_linear`, `cost`. `branch`: `limit_mw`, `emergency_limit_mw`. `dc_link`:
    `min_mw`, `max_mw`. `market`, `tie_line`, `participant`: any of its profiles, or a
    participant's `cost_linear`."""
    start: Time | None = optional()
    """A period boundary; defaults to the start of the horizon."""
    end: Time | None = optional()
    """Follows from the number of values. If it is given, the two must agree."""
    values: Annotated[
        Annotated[tuple[Number | None, ...], Field(min_length=1), Tag("<list>")]
        | Annotated[tuple[Cost, ...], Tag("<costs>")],
        Discriminator(_values_form),
    ]
    """One per period: a number, null for no limit, or a whole cost for the field `cost`."""

    @property
    def key(self) -> SeriesKey:
        market = self.market if self.kind in GRID_TABLES else None
        return SeriesKey(self.kind, market, self.element, self.field)

    def periods(self, horizon: Horizon) -> range:
        first = horizon.period_at(self.start or horizon.start)
        return range(first, first + len(self.values))


class Outage(Document):
    """An element is out of service in every period that this time touches."""

    id: Name | None = optional()
    """Generated when it is stored without one."""
    kind: OutageKind
    market: Name | None = optional()
    """The market of a generator, branch or DC link."""
    element: Id
    start: Time | None = optional()
    """Defaults to the start of the horizon."""
    end: Time | None = optional()
    """Defaults to the end of the horizon, however far that grows. It may lie beyond it."""

    def periods(self, horizon: Horizon) -> range:
        return horizon.touched(self.start, self.end)
