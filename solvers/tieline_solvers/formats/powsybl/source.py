"""A file that has passed its format's checks, and the tables that pypowsybl makes of it."""

from collections.abc import Callable
from dataclasses import dataclass, field

from ..grid_file import GridDraft, Item
from ..text import decode_saved

Tables = dict[str, list[Item]]
"""The rows of each of pypowsybl's data frames, in kV, ohms, siemens, MW and degrees."""


@dataclass
class Source:
    """`content` is all that pypowsybl gets to see, in a file that ends in `suffix`."""

    filename: str
    suffix: str
    content: bytes
    warnings: list[str] = field(default_factory=list)
    amend: Callable[[Tables, GridDraft], None] | None = None
    """Adds to the tables what pypowsybl passed over, or names it in a warning."""


Reader = Callable[[dict[str, bytes], str, str | None], Source]
"""Takes the files by name, the name of the whole, and the `encoding` option."""


def only_text(files: dict[str, bytes], encoding: str | None) -> tuple[str, list[str]]:
    """The text of a format that has one file, and any warning about its encoding."""
    [(filename, content)] = files.items()
    text, remark = decode_saved(content, encoding)
    return text, [f"{filename} {remark}"] if remark else []
