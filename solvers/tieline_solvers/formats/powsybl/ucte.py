"""UCTE-DEF. It has no mark at its end, so its blocks and last record must show that it is whole."""

import unicodedata

from ..limits import refuse
from .source import Source, only_text

_REQUIRED = {"##N": "nodes", "##L": "lines", "##T": "transformers", "##R": "regulation"}
_LEFT_OUT = {"##TT": "The tap tables", "##E": "The scheduled exchanges"}


def source(files: dict[str, bytes], filename: str, encoding: str | None) -> Source:
    text, warnings = only_text(files, encoding)
    lines = text.lstrip().split("\n")
    if not lines[0].startswith("##C"):
        refuse(filename, 'is not UCTE-DEF, which starts with "##C"')
    records: dict[str, int] = {}
    block = ""
    for line in lines:
        if line.startswith("##"):
            records.setdefault(block := line.split()[0], 0)
        elif line.strip():
            records[block] += 1
    for heading, holds in _REQUIRED.items():
        if heading not in records:
            refuse(
                filename,
                f"is cut off: it has no block {heading} ({holds}). If the grid has none, add "
                f'the line "{heading}" in its place',
            )
    last = lines[-1].rstrip()
    if lines[-1] and last != block and not _is_whole(last, block):
        refuse(filename, "is cut off in its last line. If that is whole, add a line break to it")
    warnings += [
        f"{what} of block {heading} are left out."
        for heading, what in _LEFT_OUT.items()
        if records.get(heading)
    ]
    plain = "".join(_in_ascii(line) + "\n" for line in lines if line.strip())
    return Source(filename, "uct", plain.encode(), warnings)


def _is_whole(record: str, block: str) -> bool:
    """Of a record that no line break follows. Only its last field can vouch for it."""
    return block == "##R" and record.endswith(("SYMM", "ASYM"))


def _in_ascii(line: str) -> str:
    """Fields are found by their columns, so each letter must stay one byte."""
    if line.isascii():
        return line
    letters = (unicodedata.normalize("NFKD", c)[0] for c in unicodedata.normalize("NFC", line))
    return "".join(letters).encode("ascii", "replace").decode()
