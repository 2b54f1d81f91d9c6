"""Answers a script that asks for some regions of a page. See `regions.js`."""

from collections.abc import Iterable

from django.http import HttpRequest, HttpResponse
from django.shortcuts import render

from ..blocks import Region

MOMENT = "moment"
"""The names of the regions that move with the slider begin with this."""


def asked_regions(request: HttpRequest, blocks: Iterable[object]) -> HttpResponse | None:
    """None if the request is for the whole page."""
    if not (asked := tuple(request.headers.get("Tieline-Regions", "").split())):
        return None
    regions = [block for block in blocks if isinstance(block, Region)]
    if "all" not in asked:
        regions = [region for region in regions if region.name.startswith(asked)]
    context = {"blocks": regions, "without_outlines": "all" not in asked}
    return render(request, "console/regions.html", context)
