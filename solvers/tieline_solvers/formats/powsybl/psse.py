"""PSS/E RAW and RAWX.

pypowsybl keeps only rating A, and drops a load's distributed generation. So the other ratings, the
loads, and each bus's own number and area are taken from the records here.
"""

from collections.abc import Iterator
from functools import partial

from ..grid_file import Element, GridDraft, Item
from ..limits import refuse
from .psse_records import Records, raw_records, rawx_records
from .source import Source, Tables, only_text

# Without these the flows would be wrong.
_REFUSED = {"ntermdc": "multi-terminal DC lines", "sysswd": "system switching devices"}
_LEFT_OUT = {
    "impcor": "Impedance correction tables are left out, so transformers keep their nominal "
    "impedance.",
    "facts": "Of FACTS devices only shunt compensation is read; series parts are left out.",
    "gne": "GNE devices are left out.",
    "indmach": "Induction machines are left out, and so is the power that they draw.",
    "iatrans": "Scheduled transfers between areas are left out.",
    "msline": "The grouping of multi-section lines is left out; each section is a branch.",
}
_ISOLATED = 4


def raw_source(files: dict[str, bytes], filename: str, encoding: str | None) -> Source:
    text, warnings = only_text(files, encoding)
    return _source(raw_records(text, filename), filename, "raw", text, warnings)


def rawx_source(files: dict[str, bytes], filename: str, encoding: str | None) -> Source:
    text, warnings = only_text(files, encoding)
    return _source(rawx_records(text, filename), filename, "rawx", text, warnings)


def _source(records: Records, filename: str, suffix: str, text: str, warnings: list[str]) -> Source:
    for section, what in _REFUSED.items():
        if records.get(section):
            refuse(
                records[section][0].place,
                f"{what} cannot be read; replace them with branches, loads or two-terminal lines",
            )
    warnings += [warning for section, warning in _LEFT_OUT.items() if records.get(section)]
    return Source(filename, suffix, text.encode(), warnings, partial(_amend, records))


def _key(name: str) -> str:
    # pypowsybl pads some ids, and leaves the quotation marks in some from RAWX.
    return name.replace(" ", "").replace('"', "")


def _bus_number(record: Element, field: str) -> str:
    # A minus sign marks the metered end.
    return record.text(field, "0").lstrip("-")


def _amend(records: Records, tables: Tables, draft: GridDraft) -> None:
    frames = ("lines", "2_windings_transformers", "3_windings_transformers", "loads", "generators")
    rows = {_key(row["id"]): row for name in frames for row in tables[name]}
    sections = (row["id"] for row in tables["bus_breaker_view_buses"])
    numbers = {one: one[1:] for one in sections if one.startswith("B")}
    for name, record, ends in _elements(records):
        if (row := rows.pop(_key(name), None)) is None:
            refuse(record.place, f"pypowsybl made no element {name} of this; is it there twice?")
        for side, number in ends.items():
            numbers.setdefault(row[f"bus_breaker_bus{side}_id"], number)
        if "loadid" in record.values:
            _set_load(record, row, draft)
        elif len(ends) == 2:
            row["emergency_mw"] = _emergency_mw(record, "wdg1" if name[0] == "T" else "")
        elif len(ends) == 3:
            row |= {f"emergency_mw{n}": _emergency_mw(record, f"wdg{n}") for n in ends}
    buses = {_bus_number(bus, "ibus"): bus for bus in records.get("bus", ())}
    for row in tables["bus_breaker_view_buses"]:
        if bus := buses.get(numbers.get(row["id"], "")):
            row |= {
                "own_id": numbers[row["id"]],
                "name": bus.text("name", ""),
                "area": bus.text("area", "1"),
                "is_isolated": bus.number("ide", 1) == _ISOLATED,
                "lacks_voltage": not bus.number("baskv", 0),
            }


def _elements(records: Records) -> Iterator[tuple[str, Element, dict[str, str]]]:
    """pypowsybl's id for each record, and the bus number at each of its sides."""
    for section, letter, field in (("load", "L", "loadid"), ("generator", "G", "machid")):
        for record in records.get(section, ()):
            number = _bus_number(record, "ibus")
            yield f"B{number}-{letter}{record.text(field, '1')}", record, {"": number}
    for section, letter in (("acline", "L"), ("transformer", "T")):
        for record in records.get(section, ()):
            ends = [n for key in ("ibus", "jbus", "kbus") if (n := _bus_number(record, key)) != "0"]
            # pypowsybl drops a branch from a bus to itself, and says so.
            if len(set(ends)) > 1:
                name = "-".join([letter, *ends, record.text("ckt", "1")])
                yield name, record, dict(zip("123", ends, strict=False))


def _emergency_mw(record: Element, winding: str) -> float | None:
    """Rating C, or B where C is 0, as for MATPOWER."""
    return record.number(f"{winding}rate3", 0) or record.number(f"{winding}rate2", 0) or None


def _set_load(record: Element, load: Item, draft: GridDraft) -> None:
    # YQ is an admittance, so it is negative for an inductive load.
    mw = record.number("ip", 0) + record.number("yp", 0)
    mvar = record.number("iq", 0) - record.number("yq", 0)
    if mw or mvar:
        draft.note(
            "Loads of constant current or admittance draw what they would at 1 pu", load["id"]
        )
    if record.number("dgenm", 0) and (record.number("dgenp", 0) or record.number("dgenq", 0)):
        mw, mvar = mw - record.number("dgenp", 0), mvar - record.number("dgenq", 0)
        draft.note("Distributed generation is taken off its load", load["id"])
    load["p0"] = record.number("pl", 0) + mw
    load["q0"] = record.number("ql", 0) + mvar
