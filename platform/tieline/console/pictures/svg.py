"""SVG elements in which text stays text, and the colour scales that pictures share."""

from collections.abc import Iterable

from django.utils.html import conditional_escape, escape
from django.utils.safestring import SafeString

from ..blocks import Legend

SERIES_COLOURS = 10
_LOADINGS = {
    "load-0": "below 50%",
    "load-1": "50 to 80%",
    "load-2": "80 to 100%",
    "load-3": "at its limit",
    "load-4": "overloaded",
    "load-free": "no limit",
}
# Solvers meet limits to within this.
_TOLERANCE_MW = 1e-4


def tag(name: str, *children: str, tip: str = "", **attributes: object) -> SafeString:
    """`tip` shows on hover. An attribute's underscores become hyphens, and `css` is its class."""
    written = "".join(
        f' {"class" if key == "css" else key.replace("_", "-")}="{_value(value)}"'
        for key, value in attributes.items()
    )
    inner = [tag("title", tip), *children] if tip else children
    return SafeString(f"<{name}{written}>{''.join(map(conditional_escape, inner))}</{name}>")


def _value(value: object) -> str:
    return f"{value:.1f}" if isinstance(value, float) else escape(str(value))


def drawing(title: str, width: float, height: float, parts: Iterable[str]) -> SafeString:
    return tag("svg", *parts, viewBox=f"0 0 {width:.0f} {height:.0f}", role="img", aria_label=title)


def clipped(text: str, longest: int = 18) -> str:
    return text if len(text) <= longest else text[: longest - 1] + "\N{HORIZONTAL ELLIPSIS}"


def series_css(position: int) -> str:
    return f"series-{position % SERIES_COLOURS}"


def loading_css(flow_mw: float, limit_mw: float | None) -> str:
    if limit_mw is None:
        return "load-free"
    excess_mw = abs(flow_mw) - limit_mw
    if excess_mw >= -_TOLERANCE_MW:
        return "load-4" if excess_mw > _TOLERANCE_MW else "load-3"
    return f"load-{sum(abs(flow_mw) >= share * limit_mw for share in (0.5, 0.8))}"


def loading_legend(title: str, *further: tuple[str, str]) -> Legend:
    return Legend(title, [*_LOADINGS.items(), *further])
