"""The `columns` option, which says where a file's columns go."""

import re
from collections.abc import Mapping
from dataclasses import replace
from typing import Annotated, Any

from pydantic import BeforeValidator, Field, WithJsonSchema

from ...errors import suggest
from ...model.listing import list_names
from ..limits import refuse
from .sheets import Known, Sheet

_LONGEST_TEXT = 10_000


def _from_lines(given: Any) -> Any:
    """Forms and command lines give `HEADING=TARGET` as text."""
    lines = given.splitlines() if isinstance(given, str) else given
    if not isinstance(lines, list | tuple):
        return given
    columns: dict[str, str] = {}
    for line in filter(str.strip, map(str, lines)):
        heading, equals, target = (part.strip() for part in line.partition("="))
        if not (heading and equals):
            raise ValueError(f'"{line[:100]}" must read like "Netzlast=town.demand_mw"')
        if columns.setdefault(heading, target) != target:
            raise ValueError(f'"{heading[:100]}" is given twice')
    return columns


Columns = Annotated[
    dict[str, Annotated[str, Field(max_length=400)]],
    BeforeValidator(_from_lines),
    WithJsonSchema({"type": "string", "maxLength": _LONGEST_TEXT}),
]


def _words(text: str) -> list[str]:
    return re.findall(r"[^\W_]+", text.casefold())


def _begins(heading: str, name: str) -> bool:
    return bool(words := _words(name)) and _words(heading)[: len(words)] == words


def knowing(known: Known, columns: Mapping[str, str]) -> Known:
    """The headings that the user names help to find the header."""
    return lambda heading: known(heading) or any(_begins(heading, name) for name in columns)


def with_targets(sheet: Sheet, known: Known, columns: Mapping[str, str]) -> Sheet:
    """Each name must fit one heading: as written, or else by its words, or by its first words."""
    at = sheet.header_position(known)
    number, cells = sheet.rows[at]
    header = {position: str(cell) for position, cell in enumerate(cells) if cell != ""}
    place = sheet.place if sheet.origins else f"{sheet.place}, row {number}"
    targets: dict[int, str] = {}
    for name, target in columns.items():
        fitting = (
            [p for p, heading in header.items() if heading == name]
            or [p for p, heading in header.items() if _words(heading) == _words(name)]
            or [p for p, heading in header.items() if _begins(heading, name)]
        )
        if not fitting:
            every = list(header.values())
            hint = suggest(name, every) or f"; the columns are {list_names(every, 20)}"
            refuse(place, f'has no column "{name[:100]}"{hint}')
        if fitting[1:]:
            refuse(place, f'"{name[:100]}" fits {list_names([header[p] for p in fitting])}')
        if targets.setdefault(fitting[0], target) != target:
            refuse(place, f'the column option names "{header[fitting[0]][:100]}" twice')
    return replace(sheet, targets=targets, header_at=at)
