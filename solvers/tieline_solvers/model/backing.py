"""How far a participant may sell and buy: by its plant, its demand and its `max_open_mw`."""

import numpy as np

from .case import Case, Participant
from .fields import Floats
from .positions import PARTICIPANT_DEMAND, net_sold_mw
from .reservation import SMALLEST_BOOKING_MW
from .result import Limit
from .series import SeriesKey
from .timeline import series_by_key


class Backing:
    """Only bookings count. A generator's own limit is kept by its grid's dispatch."""

    def __init__(self, case: Case) -> None:
        self._case = case
        self.net_sold_mw = net_sold_mw(case, PARTICIPANT_DEMAND)

    def has_plant(self, party: Participant) -> bool:
        return party.generator is not None or self._has_capacity(party)

    def _has_capacity(self, party: Participant) -> bool:
        key = SeriesKey("participant", None, party.id, "capacity_mw")
        return bool(party.capacity_mw) or key in series_by_key(self._case)

    def _margin_mw(self, party: Participant) -> float:
        return party.max_open_mw + (party.storage.power_mw if party.storage else 0.0)

    def most_sold_mw(self, party: Participant) -> Floats | None:
        """Net of its purchases, in each period; None for no limit."""
        is_limited = self._case.rules is not None and party.generator is None
        if not (is_limited or self._has_capacity(party)):
            return None
        return self._case.values("participant", party.id, "capacity_mw") + self._margin_mw(party)

    def most_bought_mw(self, party: Participant) -> Floats | None:
        """Net of its sales, in each period. A study sets no limit."""
        case = self._case
        if case.rules is None:
            return None
        demand_mw = case.values("participant", party.id, "demand_mw")
        if party.owns_load and party.bus:
            demand_mw = np.maximum(
                demand_mw, case.values("bus", party.bus, "load_mw", party.market)
            )
        return demand_mw + self._margin_mw(party)


def unbacked_limits(case: Case) -> list[Limit]:
    """Each participant and period whose bookings go beyond what backs them."""
    backing, found = Backing(case), []
    for party in case.participants:
        if party.id not in backing.net_sold_mw:
            continue
        sides = ("sales", 1, backing.most_sold_mw), ("purchases", -1, backing.most_bought_mw)
        for kind, sign, most in sides:
            if (most_mw := most(party)) is None:
                continue
            excess_mw = sign * backing.net_sold_mw[party.id] - most_mw
            found += [
                Limit(
                    kind=kind,
                    id=party.id,
                    market=party.market,
                    period=period,
                    limit_mw=most_mw[period],
                    excess_mw=round(excess_mw[period], 6),
                )
                for period in np.flatnonzero(excess_mw > SMALLEST_BOOKING_MW / 2).tolist()
            ]
    return found
