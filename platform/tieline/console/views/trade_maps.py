"""The map of a transaction or a quote, with its slider."""

from collections.abc import Iterator

from django.http import HttpRequest

from tieline.cases import snapshots
from tieline.transactions.models import Terms

from ..blocks import Region, Slider
from ..pictures.focus import Focus
from ..pictures.maps import Trade, trade_map
from ..times import period_time
from .regions import MOMENT


def trade_region(request: HttpRequest, row: Terms) -> Region:
    """On the case as it stands. It opens where a refusal is tightest, or at the trade's peak."""
    horizon, outcome = row.case.horizon, row.outcome or {}

    def blocks() -> Iterator[object]:
        periods, mw = horizon.span(row.start, row.end), row.booked_mw(horizon)
        if left_mw := getattr(row, "remaining_profile_mw", None):
            mw = dict(zip(mw, left_mw, strict=True))
        period, note = Focus(request.GET).asked_period(periods), ""
        if period is None and outcome.get("tightest_period") in periods:
            period, note = outcome["tightest_period"], "the tightest"
        if period is None:
            period, note = max(mw, key=mw.__getitem__), "its peak" * bool(row.profile_mw)
        limits = [one for one in outcome.get("limits") or () if one.get("period") in (None, period)]
        trade = Trade(row.seller, row.buyer, mw[period], row.mw, outcome | {"limits": limits})
        now = snapshots.capture(row.case, periods=range(period, period + 1)).document
        yield Slider(periods, period, period_time(horizon, period), periods, note)
        yield trade_map(now, 0, trade)

    return Region(f"{MOMENT}-map", blocks)
