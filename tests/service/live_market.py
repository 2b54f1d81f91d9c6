"""Live markets made from the small cases, and a trader's desk in them."""

from datetime import UTC, datetime, timedelta
from decimal import Decimal

from .books import CASE, Books


def in_hours(hours):
    """Counted from a fixed start, whose gates stay open for decades."""
    return (datetime(2090, 1, 2, tzinfo=UTC) + timedelta(hours=hours)).isoformat()


def as_live(document, start=None, **own):
    """Everyone may be 1,000 MW open, unless `own` says otherwise for a participant."""
    parties = [
        party | {"max_open_mw": 1000} | own.get(party["id"], {})
        for party in document["participants"]
    ]
    horizon = document["horizon"] | {"start": start or in_hours(0)}
    return document | {"rules": {}, "horizon": horizon, "participants": parties}


class Desk(Books):
    """Trades with a trader's key."""

    def __init__(self, books, *participants):
        super().__init__(books.key("trader", participants=participants), books.work)

    def decide(self, name, mw=10, **terms):
        self.submit(name, mw, **terms)
        self.work()
        return self.api.get(f"{CASE}/transactions/{name}")

    def quote(self, mw, **terms):
        trade = {"seller": "dam", "buyer": "mill", "mw": mw, "energy_price": 10} | terms
        asked = self.api.send("post", f"{CASE}/quotes", trade, Prefer="wait=0")
        assert asked.status_code == 202, asked.content
        self.work()
        return self.api.get(asked["Location"].removeprefix("/api/v1"))

    def gain(self):
        """Of all its accounts together."""
        return sum(map(Decimal, self.api.balances(CASE).values()))
