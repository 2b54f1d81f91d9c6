"""A CSV file or a workbook's sheet, once it is read: numbered rows of cells."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from ..limits import MAX_CELLS
from .units import Unit

Row = tuple[int, list[Any]]
Known = Callable[[str], bool]

BLANKS = " \t\n\r\xa0\u200b\u202f\u3000\ufeff"
HEADER_WITHIN_ROWS = 30
TOO_MANY_CELLS = f"has more than the limit of {MAX_CELLS:,} cells"


@dataclass(frozen=True)
class Unreadable:
    """A cell that shows no value."""

    reason: str


@dataclass
class Sheet:
    """Rows that hold something, each with its number. Text is trimmed; an empty cell is ""."""

    place: str
    rows: list[Row]
    delimiter: str | None = None
    warnings: list[str] = field(default_factory=list)
    units: dict[int, dict[Unit, int]] = field(default_factory=dict)
    """By column, the units that its number formats show, each with its first row."""
    targets: dict[int, str] = field(default_factory=dict)
    """By column, the heading to read in place of its own; "" leaves it out."""
    header_at: int | None = None
    """The header's position among the rows, once that is settled."""
    origins: dict[int, str] = field(default_factory=dict)
    """For rows that were made from another layout: where each stands in the file."""
    is_sparse: bool = False
    """Whether each column has rows of its own, and is empty in the others."""

    def header_position(self, known: Known) -> int:
        """The row near the top that names the most columns; any above it are titles."""
        if self.header_at is not None:
            return self.header_at
        scores = [
            (score := header_score(cells, known), score > 0 and len(cells) - cells.count("") > 1)
            for _, cells in self.rows[:HEADER_WITHIN_ROWS]
        ]
        return scores.index(max(scores))


def header_score(cells: list[Any], known: Known) -> int:
    return sum(known(cell) for cell in cells[:200] if isinstance(cell, str))


def column_letter(position: int) -> str:
    rest, last = divmod(position, 26)
    return (column_letter(rest - 1) if rest else "") + chr(ord("A") + last)
