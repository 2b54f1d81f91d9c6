"""The tables of a pandapower file, and its buses."""

import re
from contextlib import suppress
from typing import Any

from ...errors import InvalidCase
from ...model.listing import list_names
from ..grid_file import Element, GridDraft, label
from ..json_document import parse_json
from ..limits import refuse
from .columns import IDLE_FIELDS, WITHOUT_EFFECT

# Leaving these out would change where power flows.
_CARRY_POWER = ("tcsc", "vsc", "vsc_stacked", "vsc_bipolar", "b2b_vsc", "bi_vsc", "line_dc")
_MAJOR_VERSIONS = range(2, 4)
_UPGRADE = "load it with pandapower's from_json, and save it again with to_json"


def _content(node: Any, place: str) -> Any:
    """What a wrapper holds. Tables are JSON text inside the JSON."""
    inner = node.get("_object") if isinstance(node, dict) else None
    try:
        return parse_json(inner) if isinstance(inner, str) else inner
    except InvalidCase as error:
        refuse(place, f"must hold its data in place ({error.problems[0].message})")


def _plain(value: Any) -> Any:
    """A number that pandapower wrapped because it was one of NumPy's."""
    if isinstance(value, dict) and value.get("_module") == "numpy":
        with suppress(TypeError, ValueError, OverflowError):
            return float(value.get("_object", ""))
    return value


class Row(Element):
    """Records the columns that the reader looks at, in a set that its table shares."""

    def __init__(self, id: str, values: dict[str, Any], place: str, read: set[str]) -> None:
        super().__init__(id, values, place)
        self._read = read

    def has(self, key: str) -> bool:
        self._read.add(key)
        return super().has(key)


class Network:
    def __init__(self, text: str) -> None:
        self._fields = _content(parse_json(text), "document")
        if not isinstance(self._fields, dict) or "bus" not in self._fields:
            refuse("document", "is not a network as pandapower's to_json writes it; " + _UPGRADE)
        self._steps: dict[str, dict[tuple[float, float], Element]] = {}
        self._read_columns: dict[str, set[str]] = {}
        self._tables: dict[str, list[Element]] = {}
        self.settings = Element("", {k: _plain(v) for k, v in self._fields.items()}, "document")
        self.draft = GridDraft(self.settings.number("sn_mva", 1.0))
        self._check_version()
        places = {spot.id: spot for spot in self.table("bus_geodata")}
        for bus in self.table("bus"):
            item = {
                "id": bus.id,
                "name": label(bus.text("name", "")),
                "base_kv": bus.number("vn_kv"),
                "area": label(bus.text("zone", "")),
                "location": _location(bus, places.get(bus.id)),
                "in_service": bus.flag("in_service", True),
            }
            self.draft.add("buses", item, bus.place)

    def _check_version(self) -> None:
        version = self.settings.text("format_version", self.settings.text("version", ""))[:20]
        if not (major := re.match(r"[0-9]+", version)) or int(major[0]) in _MAJOR_VERSIONS:
            return
        if int(major[0]) < _MAJOR_VERSIONS.start:
            refuse("document", f"is from pandapower {version}, which counted in kW; {_UPGRADE}")
        self.draft.warnings.append(f"The file is from pandapower {version}, and was read as of 3.")

    def row_for_step(self, element: Element, table: str, step_key: str) -> Element:
        """The row of a characteristic table for the element's present step."""
        if table not in self._steps:
            rows = self.table(table)
            self._steps[table] = {
                (r.number("id_characteristic"), r.number("step")): r for r in rows
            }
        key = element.number("id_characteristic_table"), element.number(step_key)
        if key not in self._steps[table]:
            refuse(element.place_of(step_key), f"{table} has no row for step {key[1]:g}")
        return self._steps[table][key]

    def table(self, name: str) -> list[Element]:
        if name not in self._tables:
            self._tables[name] = self._read(name) if name in self._fields else []
        return self._tables[name]

    def _read(self, name: str) -> list[Element]:
        frame = _content(self._fields[name], f"table {name}")
        match frame:
            case {"columns": list(columns), "index": list(index), "data": list(rows)} if len(
                index
            ) == len(rows) and all(
                isinstance(row, list) and len(row) == len(columns) for row in rows
            ):
                keys, read = list(map(str, columns)), self._read_columns.setdefault(name, set())
                return [
                    Row(
                        str(at),
                        dict(zip(keys, row, strict=True)),
                        f"table {name}, index {at}",
                        read,
                    )
                    for at, row in zip(index, rows, strict=True)
                ]
            case {"features": list()} if name == "bus_geodata":
                self.draft.warnings.append("The shapes in the table bus_geodata are left out.")
                return []
        return refuse(
            f"table {name}", "must have columns, an index and a full row of data for each"
        )

    def _report_columns(self, table: str) -> None:
        known = WITHOUT_EFFECT[table] | self._read_columns.get(table, set())
        live = [row for row in self._tables[table] if row.values.get("in_service") is not False]
        # Null, NaN, zero, false and empty text are pandapower's defaults for what is optional.
        filled = {k: None for row in live for k, v in row.values.items() if v and v == v}
        if unread := [label(key) or "" for key in filled if key not in known]:
            self.draft.warnings.append(
                f'These columns of the table "{table}" are left out: '
                f"{list_names(unread, len(unread))}."
            )

    def report_unread(self) -> None:
        for table in WITHOUT_EFFECT:
            if self._tables.get(table):
                self._report_columns(table)
        for name, node in self._fields.items():
            is_table = isinstance(node, dict) and str(node.get("_class")).endswith("DataFrame")
            if name in self._tables or IDLE_FIELDS.fullmatch(name):
                continue
            if not is_table:
                if node:
                    self.draft.warnings.append(f'The setting "{label(name)}" is left out.')
                continue
            if name in _CARRY_POWER:
                for element in self.table(name):
                    if element.flag("in_service", True):
                        message = "carries power but cannot be modelled; take it out of service"
                        refuse(element.place, f"{message}, or use an impedance or a dcline")
            frame = _content(node, f"table {name}")
            if not isinstance(frame, dict) or frame.get("data") or frame.get("features"):
                self.draft.warnings.append(
                    f'The table "{label(name)}" is not part of the model and is left out.'
                )


def _location(bus: Element, old_style: Element | None) -> list[float] | None:
    if old_style is not None and old_style.has("x") and old_style.has("y"):
        return [old_style.number("x"), old_style.number("y")]
    geo = bus.values.get("geo")
    with suppress(InvalidCase):
        match parse_json(geo) if isinstance(geo, str) else geo:
            case {"coordinates": [int() | float() as x, int() | float() as y, *_]}:
                return [x, y] if abs(x) < 1e12 and abs(y) < 1e12 else None
    return None
