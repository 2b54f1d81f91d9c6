"""The tables of a case. Their columns follow from the model, so neither can fall behind."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal

from pydantic import BaseModel, Field

from ...errors import Path
from ...model import (
    Branch,
    Bus,
    Case,
    DcLink,
    Generator,
    Grid,
    Market,
    Participant,
    Reservation,
    TieLine,
    Transaction,
)
from ...model.case import Contingency
from ...model.fields import Document, Id, Name, Number, Time, Whole
from ...model.messages import model_in
from ...model.positions import Position, Taking
from ...model.series import Outage, SeriesKind
from .table import key_of

Kind = Literal["text", "number", "whole", "flag", "time", "profile"]

NO_LIMIT, IN_PROFILES = "none", "profile"
NO_LIMIT_WORDS = (NO_LIMIT, "null", "unlimited", "inf")
SHAPE, ONLY_LISTED = "profile_mw", "listed"
GRID_PARTS = ("buses", "branches", "generators", "dc_links")
CASE_PARTS = (
    "markets",
    "tie_lines",
    "participants",
    "transactions",
    "reservations",
    "positions",
    "takings",
    "outages",
    "contingencies",
)
_NUMBERED = re.compile(r"(?:profile)?mw0*([1-9]\d{0,5})", re.ASCII)
_PREFIXES = {"horizon": "", "cost": "cost_", "storage": "storage_"}
_KINDS: dict[str, Kind] = {"number": "number", "integer": "whole", "boolean": "flag"}


class CostPoint(Document):
    """One point of a piecewise-linear cost."""

    grid: Name | None = None
    generator: Id | None = None
    participant: Name | None = None
    """In place of a generator."""
    mw: Number
    cost: Number = Field(description="The total per hour at this output.")


class SeriesSpan(Document):
    """Where one series lies in its column. This changes no value."""

    kind: SeriesKind
    market: Name | None = None
    element: Id
    field: Id
    start: Time | None = None
    end: Time | None = None
    periods: Whole = Field(ge=1, le=110_000)


@dataclass(frozen=True)
class Column:
    name: str
    path: Path
    """Where its value stands in the row's document."""
    kind: Kind
    required: bool = False
    nullable: bool = False
    about: str = ""
    default: Any = None
    choices: tuple[str, ...] = ()
    """The words that it may hold, if it takes no others."""


@dataclass(frozen=True)
class Layout:
    name: str
    model: type[BaseModel]
    own: tuple[Column, ...] = ()
    """Before the model's columns."""
    last: tuple[Column, ...] = ()

    @cached_property
    def columns(self) -> dict[str, Column]:
        """By the key of their names."""
        columns = (*self.own, *_columns(self.model), *self.last)
        return {key_of(column.name): column for column in columns}

    def column(self, name: str) -> Column | None:
        """A transaction's shape runs across the columns `mw_1`, `mw_2` and so on."""
        key = key_of(name)
        if self.model is Transaction and (numbered := _NUMBERED.fullmatch(key)):
            return shape_column(int(numbered[1]))
        return self.columns.get(key)

    def knows(self, name: str) -> bool:
        return self.column(name) is not None


def shape_column(number: int) -> Column:
    return Column(f"mw_{number}", (SHAPE, number - 1), "number")


def _forms(schema: dict[str, Any]) -> Iterator[dict[str, Any]]:
    yield schema
    for choice in (*schema.get("anyOf", ()), *schema.get("oneOf", ())):
        yield from _forms(choice)


def _columns(model: type[BaseModel], at: Path = (), prefix: str = "") -> Iterator[Column]:
    schemas = model.model_json_schema()["properties"]
    for key, field in model.model_fields.items():
        path, part = (*at, key), model_in(field.annotation)
        if part is not None:
            if key in _PREFIXES:
                yield from _columns(part, path, _PREFIXES[key])
        elif key == "location":
            yield Column("location_x", (*path, 0), "number")
            yield Column("location_y", (*path, 1), "number")
        elif key not in ("format", "points"):
            forms = list(_forms(schemas[key]))
            types = {form.get("type", "") for form in forms}
            kind: Kind = next((_KINDS[name] for name in _KINDS if name in types), "text")
            if "array" in types:
                kind = "profile"
            elif any(form.get("format") == "date-time" for form in forms):
                kind = "time"
            required = field.is_required() and not at and model is not Case
            required &= (model, key) != (Transaction, "mw")
            about = " ".join((field.description or "").replace("`", "").split())
            default = None if field.is_required() else field.default
            choices = tuple(word for form in forms for word in form.get("enum", ()))
            yield Column(
                prefix + key, path, kind, required, "null" in types, about, default, choices
            )


_GRID = (Column("grid", ("grid",), "text", about="May be left out when there is one grid."),)
_GATE = Column(
    "gate_closure_minutes",
    ("rules", "gate_closure_minutes"),
    "whole",
    about="Makes the case a live market, whose gates close so long before each period.",
)
_LISTED = Column(
    "contingencies",
    ("contingencies",),
    "text",
    about=f'"{ONLY_LISTED}" studies only those in that table, even if it has no rows.',
)
LAYOUTS = {
    layout.name: layout
    for layout in (
        Layout("case", Case, last=(_LISTED, _GATE)),
        Layout("grids", Grid, (Column("id", ("id",), "text", required=True),)),
        Layout("buses", Bus, _GRID),
        Layout("branches", Branch, _GRID),
        Layout("generators", Generator, _GRID),
        Layout("dc_links", DcLink, _GRID),
        Layout("markets", Market),
        Layout("tie_lines", TieLine),
        Layout("participants", Participant),
        Layout("transactions", Transaction),
        Layout("reservations", Reservation),
        Layout("positions", Position),
        Layout("takings", Taking),
        Layout("outages", Outage),
        Layout("contingencies", Contingency),
        Layout("cost_points", CostPoint),
        Layout("series_spans", SeriesSpan),
    )
}
