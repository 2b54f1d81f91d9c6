"""The tables of a pandapower file, and its buses."""

from contextlib import suppress
from typing import Any

from ...errors import InvalidCase
from ..grid_file import Element, GridDraft, label
from ..json_document import parse_json
from ..limits import refuse

# Leaving these out would change where power flows.
_CARRY_POWER = ("tcsc", "vsc", "vsc_stacked", "vsc_bipolar", "b2b_vsc", "bi_vsc", "line_dc")
_WITHOUT_EFFECT = ("res_", "_", "line_geodata")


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


class Network:
    def __init__(self, text: str) -> None:
        self._fields = _content(parse_json(text), "document")
        if not isinstance(self._fields, dict) or "bus" not in self._fields:
            refuse("document", "is not a network as pandapower's to_json writes it")
        self._tables: dict[str, list[Element]] = {}
        self.settings = Element("", {k: _plain(v) for k, v in self._fields.items()}, "document")
        self.draft = GridDraft(self.settings.number("sn_mva", 1.0))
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
                keys = list(map(str, columns))
                return [
                    Element(str(at), dict(zip(keys, row, strict=True)), f"table {name}, index {at}")
                    for at, row in zip(index, rows, strict=True)
                ]
            case {"features": list()} if name == "bus_geodata":
                self.draft.warnings.append("The shapes in the table bus_geodata are left out.")
                return []
        return refuse(
            f"table {name}", "must have columns, an index and a full row of data for each"
        )

    def report_unread(self) -> None:
        for name, node in self._fields.items():
            is_table = isinstance(node, dict) and str(node.get("_class")).endswith("DataFrame")
            if not is_table or name in self._tables or name.startswith(_WITHOUT_EFFECT):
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
