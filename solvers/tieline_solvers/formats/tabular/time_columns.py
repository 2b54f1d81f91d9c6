"""The columns that tell a row's time, by their headings."""

import re
from datetime import tzinfo

from .table import key_of
from .zones import ZONE, zone_named

_HEADINGS = {
    "period": "period",
    "date": "date day datum tag deliverydate deliveryday operatingdate operatingday oprdt",
    "start": "time timestamp datetime start from mtu snapshot starttime startdate intervalstart "
    "deliverystart periodstart zeit uhrzeit zeitstempel datumvon von anfang beginn",
    "end": "end to endtime enddate intervalend intervalending deliveryend periodend datumbis bis "
    "ende",
    "hour ending": "hourending he oprhr",
    "hour": "hour stunde",
}
_ROLES = {key: role for role, keys in _HEADINGS.items() for key in keys.split()}
_ZONE = re.compile(rf"(?<![a-z]){ZONE}(?![a-z\d])", re.IGNORECASE)


def time_role(heading: str) -> str | None:
    """One of "period", "date", "start", "end", "hour ending" and "hour"."""
    return _ROLES.get(key_of(_ZONE.sub("", heading)))


def zone_in_heading(heading: str) -> tzinfo | None:
    """From a heading such as "MTU (CET/CEST)"."""
    found = _ZONE.search(heading)
    return zone_named(found[0]) if found else None
