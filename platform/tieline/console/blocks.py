"""What pages are made of. Each block names the template that shows it."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar

from django.core.paginator import Paginator
from django.http import HttpRequest
from django.utils.html import strip_tags

from .text import NOTHING, Amount, number, words

ROWS_PER_PAGE = 50
PREVIEW_ROWS = 10
_PHONE_CHARACTERS, _PHONE_COLUMNS = 40, 4


@dataclass(frozen=True)
class Button:
    """A link, or with `post` a form of one button. It is hidden from those who lack `needs`."""

    label: str
    url: str
    needs: str = ""
    post: bool = False
    primary: bool = False


@dataclass(frozen=True)
class Facts:
    template: ClassVar[str] = "console/facts.html"
    items: Sequence[tuple[str, object]]
    large: bool = False


@dataclass(frozen=True)
class Notes:
    template: ClassVar[str] = "console/notes.html"
    lines: Sequence[object]
    tone: str = "open"
    title: str = ""


@dataclass(frozen=True)
class Progress:
    """Follows work that has not ended, and reloads the page when `state` changes."""

    template: ClassVar[str] = "console/progress.html"
    url: str
    state: str


@dataclass(frozen=True)
class Row:
    """Blocks side by side."""

    template: ClassVar[str] = "console/row.html"
    blocks: Sequence[object]


@dataclass(frozen=True)
class Tabs:
    """Shows one titled block at a time."""

    template: ClassVar[str] = "console/tabs.html"
    blocks: Sequence[object]


@dataclass(frozen=True)
class Choice:
    """A parameter in the page's address. With no options it is typed."""

    name: str
    label: str
    value: str
    options: Sequence[tuple[str, str]] = ()
    region: str = ""
    """The region that it changes, if the rest of the page can stay."""


@dataclass(frozen=True)
class Choices:
    template: ClassVar[str] = "console/choices.html"
    choices: Sequence[Choice]
    kept: Sequence[tuple[str, str]] = ()
    """Parameters of the address that stay as they are."""
    form_id: str = ""


@dataclass(frozen=True)
class Picture:
    """A chart. `figure` has Plotly's `data` and `layout`."""

    template: ClassVar[str] = "console/picture.html"
    title: str
    figure: dict[str, Any]
    note: str = ""
    wide: bool = False


@dataclass(frozen=True)
class Map:
    """Markets and their grids. `outline` is sent once, and `frame` for each period."""

    template: ClassVar[str] = "console/map.html"
    title: str
    key: str
    """The same for maps with the same outline."""
    outline: dict[str, Any]
    frame: dict[str, Any]
    note: str = ""
    wide: bool = True


@dataclass(frozen=True)
class Region:
    """Blocks that the page can fetch again without the rest. They are made only when shown."""

    template: ClassVar[str] = "console/region.html"
    name: str
    blocks: Callable[[], Iterable[object]]


@dataclass(frozen=True)
class Slider:
    """Chooses the period that the page's regions show."""

    template: ClassVar[str] = "console/slider.html"
    periods: range
    period: int
    time: str
    loaded: range
    """Within these periods, the charts over time stay as they are."""
    note: str = ""


@dataclass(frozen=True)
class Watch:
    """Fetches the page's regions again whenever the server's `stamp` is another."""

    template: ClassVar[str] = "console/watch.html"
    stamp: str


@dataclass
class Listing:
    template: ClassVar[str] = "console/listing.html"
    title: str
    columns: Sequence[str]
    rows: Sequence[Sequence[object]]
    buttons: Sequence[Button] = field(default_factory=list)
    note: str = ""
    empty: str = "None yet."
    page: Any = None
    wide: bool = False
    sorting: Sequence[tuple[str, str]] = ()
    """For each column, the address that sorts by it, and its order now as ARIA names it."""
    filters: Sequence[Choice] = ()
    """For each column, a box that belongs to the `Choices` with the `form_id` "filters"."""

    def __post_init__(self) -> None:
        numeric = [any(_is_number(row[at]) for row in self.rows) for at in range(len(self.columns))]
        sorting = self.sorting or [("", "")] * len(numeric)
        self.head = list(zip(map(words, self.columns), numeric, sorting, strict=True))
        cells = [list(map(_cell, row)) for row in self.rows]
        lengths = [
            max((len(strip_tags(str(row[at]))) for row in cells), default=0)
            for at in range(len(numeric))
        ]
        styles = [
            " ".join(["number"] * is_number + ["long"] * (length > _PHONE_CHARACTERS // 2))
            for is_number, length in zip(numeric, lengths, strict=True)
        ]
        labels = list(map(words, self.columns))
        self.body = [list(zip(row, styles, labels, strict=True)) for row in cells]
        # A phone shows each row of a wide table as a block. One that sorts needs its heads.
        is_wide = sum(lengths) > _PHONE_CHARACTERS or len(lengths) > _PHONE_COLUMNS
        self.stacks = is_wide and not self.sorting


def _is_number(value: object) -> bool:
    return isinstance(value, int | float | Amount) and not isinstance(value, bool)


def _cell(value: object) -> object:
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, float):
        return number(value)
    return NOTHING if value is None or value == "" else value


def page_of(request: HttpRequest, items: Any) -> Any:
    """The page of a list or query that the address asks for."""
    return Paginator(items, ROWS_PER_PAGE).get_page(request.GET.get("page"))


def searched(request: HttpRequest, rows: Iterable[Any], text: Any) -> tuple[Choices, list[Any]]:
    """A search box, and the rows whose `text` holds what was typed into it."""
    sought = request.GET.get("q", "").strip()
    found = [row for row in rows if not sought or sought.casefold() in text(row).casefold()]
    return Choices([Choice("q", "Search", sought)]), found
