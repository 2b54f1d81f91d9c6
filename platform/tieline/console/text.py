"""Numbers, money and times as people read them."""

from datetime import date, datetime, timedelta
from decimal import Decimal
from zoneinfo import ZoneInfo

from django.utils.html import format_html, format_html_join
from django.utils.safestring import SafeString

from tieline_solvers.host import money_text

NOTHING = "\N{EN DASH}"
ARROW = " \N{RIGHTWARDS ARROW} "
_TONES = {
    "good": "succeeded solved confirmed paid settled active finished current fits",
    "bad": "failed infeasible refused overdue failing locked",
    "open": "queued running awaiting_approval stopped open overpaid outdated",
}


class Amount(str):
    """Text that lines up as a number does."""


def number(value: float | None) -> str:
    """Two decimals, or three significant digits below one."""
    if value is None:
        return NOTHING
    if abs(value) < 5e-10:
        return "0.00"
    if abs(value) >= 1 or round(value, 2) == value:
        return f"{value:,.2f}"
    return f"{Decimal(f'{value:.3g}'):f}"


def short(value: float) -> str:
    """Formats a number for a label, without trailing zeros."""
    text = number(value)
    return text.rstrip("0").rstrip(".") if "." in text else text


def money(minor: int, currency: str) -> Amount:
    return decimal_money(money_text(int(minor), currency), currency)


def decimal_money(amount: str | None, currency: str) -> Amount:
    return Amount(NOTHING if amount is None else f"{Decimal(amount):,f} {currency}")


def cost(value: float | None, currency: str) -> Amount:
    return Amount(NOTHING if value is None else f"{number(round(value, 2))} {currency}")


def moment(time: datetime | None, zone: str = "UTC") -> str:
    return NOTHING if time is None else f"{time.astimezone(ZoneInfo(zone)):%Y-%m-%d %H:%M %Z}"


def span(start: datetime, end: datetime, zone: str) -> str:
    first, last = moment(start, zone).split(), moment(end, zone).split()
    if first[::2] == last[::2]:
        return f"{first[0]} {first[1]}{NOTHING}{last[1]} {first[2]}"
    next_day = date.fromisoformat(first[0]) + timedelta(days=1)
    if last == [next_day.isoformat(), "00:00", first[2]]:
        return f"{first[0]} {first[1]}{NOTHING}24:00 {first[2]}"
    return f"{' '.join(first)} to {' '.join(last)}"


def unbroken(times: str) -> SafeString:
    """A `span` for a narrow column, which wraps only between its two times."""
    ends = ((end,) for end in times.split(" to "))
    return format_html_join(" to ", '<span class="tl-time">{}</span>', ends)


def words(name: str) -> str:
    """A field's name as a label: `limit_mw` reads "Limit (MW)". A path stays as it is."""
    if "/" in name:
        return name
    units = {"mw": "MW", "mwh": "MWh", "mvar": "Mvar", "mva": "MVA", "kv": "kV", "pu": "pu"}
    units |= {"deg": "degrees", "s": "seconds", "url": "URL", "dso": "DSO"}
    *head, last = name.split("_")
    text = " ".join(
        [*head, (f"({units[last]})" if head else units[last]) if last in units else last]
    )
    return text[:1].upper() + text[1:]


def link(url: str, text: object) -> SafeString:
    return format_html('<a class="tl-link" href="{}">{}</a>', url, text)


def badge(status: str) -> SafeString:
    tone = next((tone for tone, names in _TONES.items() if status in names.split()), "plain")
    return format_html('<span class="tl-badge {}">{}</span>', tone, status.replace("_", " "))


def sentence(text: str) -> str:
    return text[:1].upper() + text[1:] + ("" if text.endswith((".", "?")) else ".")
