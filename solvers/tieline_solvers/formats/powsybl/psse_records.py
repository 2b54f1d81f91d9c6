"""The records of a PSS/E file, under the names that RAWX gives its tables and fields.

Only the fields that pypowsybl passes over, and those that identify a record, are named.
"""

import re
from collections.abc import Iterator

from ...errors import InvalidCase
from ..grid_file import Element
from ..json_document import read_json
from ..limits import refuse

Records = dict[str, list[Element]]
_Line = tuple[int, list[str]]

_AFTER_TRANSFORMERS = "area twotermdc vscdc impcor ntermdc msline zone iatrans owner facts swshunt"
_SECTIONS = {
    32: f"bus load fixshunt generator acline transformer {_AFTER_TRANSFORMERS} gne",
    33: f"bus load fixshunt generator acline transformer {_AFTER_TRANSFORMERS} gne indmach",
    35: "general bus load fixshunt generator acline sysswd transformer "
    f"{_AFTER_TRANSFORMERS} gne indmach sub",
}
_FIELDS = {
    "bus": "ibus name baskv ide area",
    "load": "ibus loadid stat area zone pl ql ip iq yp yq owner scale intrpt dgenp dgenq dgenm",
    "generator": "ibus machid",
    "acline": "ibus jbus ckt rpu xpu bpu rate1 rate2 rate3",
    "sysswd": "ibus jbus ckt xpu",
    "transformer": "ibus jbus kbus ckt",
}
_ACLINE_35 = _FIELDS["acline"].replace("bpu", "bpu name")
_TOKEN = re.compile(r"""\s*(?:'([^']*)'|"([^"]*)"|([^\s,/]*))\s*(,?)""")
_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?", re.ASCII)
_TEXT_FIELDS = ("name", "loadid", "machid", "ckt")


def _tokens(line: str) -> list[str]:
    """Commas or blanks divide the fields, and a slash starts a comment."""
    tokens, at, line = [], 0, line.strip()
    while at < len(line) and line[at] != "/" and (found := _TOKEN.match(line, at)):
        tokens.append(found[1] or found[2] or found[3] or "")
        at = found.end()
    return tokens


def _version(stated: object, filename: str) -> int:
    number = str(stated).partition(".")[0]
    if number not in map(str, _SECTIONS):
        which = f"is PSS/E version {number[:4]}" if number.isdigit() else "names no PSS/E version"
        refuse(filename, f"{which}; save it as version 32, 33 or 35")
    return int(number)


def _record(names: list[str], tokens: list[str], place: str) -> Element:
    values = {
        name: float(token) if name not in _TEXT_FIELDS and _NUMBER.fullmatch(token) else token
        for name, token in zip(names, tokens, strict=False)
    }
    return Element("", values, place)


def raw_records(text: str, filename: str) -> Records:
    """Refuses a file that ends before its closing Q or the end of its last section."""
    rows = [row for row in enumerate(text.split("\n"), 1) if not row[1].startswith("@!")]
    heading = _tokens(rows[0][1]) if rows else []
    version = _version(heading[2] if len(heading) > 2 else "", filename)
    if heading[0] == "1":
        refuse(filename, "holds changes to another case (IC is 1); save the whole case")
    lines = ((number, tokens) for number, line in rows[3:] if (tokens := _tokens(line)))
    records: Records = {}
    for section in _SECTIONS[version].split():
        found = records[section] = []
        names = _ACLINE_35 if (section, version) == ("acline", 35) else _FIELDS.get(section, "")
        for number, tokens in lines:
            if tokens[0].upper() == "Q":
                return records
            if tokens[0] == "0" and not any(tokens[1:]) and section != "sub":
                break
            found.append(_record(names.split(), tokens, f"{filename}, line {number}"))
            if section == "transformer":
                _add_windings(found[-1], lines)
        else:
            refuse(filename, 'is cut off: it ends within its data, and not with the line "Q"')
    return records


def _add_windings(transformer: Element, lines: Iterator[_Line]) -> None:
    """A line of impedances follows the first, and then one for each winding."""
    next(lines, None)
    for winding in (1, 2, 3) if transformer.number("kbus", 0) else (1, 2):
        names = ["windv", "nomv", "ang", *(f"wdg{winding}rate{n}" for n in (1, 2, 3))]
        transformer.values |= _record(names, next(lines, (0, []))[1], "").values


def rawx_records(text: str, filename: str) -> Records:
    try:
        document = read_json(text.encode())
    except InvalidCase as error:
        refuse(filename, f"is cut off or is not JSON: {error.problems[0]}")
    records: Records = {}
    try:
        for name, table in document["network"].items():
            rows = table["data"]
            rows = [rows] if rows and not isinstance(rows[0], list) else rows
            records[name] = [
                Element("", dict(zip(table["fields"], row, strict=False)), f"{name}, row {number}")
                for number, row in enumerate(rows, 1)
            ]
        _version(records["caseid"][0].values.get("rev"), filename)
    except (LookupError, TypeError, AttributeError):
        refuse(
            filename, 'is not RAWX, whose "network" holds "caseid" and tables of fields and data'
        )
    return records
