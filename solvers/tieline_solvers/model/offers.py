"""Participants as plain buyers, and as sellers at one price: what fits and what is left out."""

from collections.abc import Iterator, Sequence

import numpy as np

from ..errors import Problem
from .case import Case, Participant
from .fields import Floats, per_period
from .listing import list_names
from .reservation import MW_DECIMALS
from .series import SeriesKey
from .timeline import series_by_key, series_values

_MOST_NAMES = 5


def buys(party: Participant) -> bool:
    return _ever(party.demand_mw)


def sells(party: Participant) -> bool:
    return _ever(party.capacity_mw)


def _ever(profile: float | tuple[float, ...]) -> bool:
    return any(profile) if isinstance(profile, tuple) else profile > 0


def asking_prices(case: Case, sellers: Sequence[Participant]) -> Floats:
    """One row per period and one column per seller. Not to be written to."""
    own = np.array([party.cost.linear if party.cost else 0.0 for party in sellers], dtype=float)
    prices = np.broadcast_to(own, (case.horizon.periods, len(own)))
    varying = {key.element for key in series_by_key(case) if key.kind == "participant"}
    if columns := [at for at, party in enumerate(sellers) if party.id in varying]:
        prices = prices.copy()
        for at in columns:
            prices[:, at] = case.values("participant", sellers[at].id, "cost_linear")
    return prices


def lacks_price(case: Case, party: Participant) -> bool:
    """Whether it has capacity in some period for which no cost is given."""
    if party.cost is not None or not sells(party):
        return False
    given = series_values(case, SeriesKey("participant", None, party.id, "cost_linear"))
    return bool(per_period(party.capacity_mw, len(given))[np.isnan(given)].any())


def profiles_mw(profiles: Sequence[float | tuple[float, ...]], periods: int) -> Floats:
    """One row per period and one column per profile, to the milliwatt."""
    rows = np.array([per_period(profile, periods) for profile in profiles]).reshape(-1, periods)
    return rows.T.round(MW_DECIMALS)


def listed(names: Sequence[str]) -> str:
    return list_names(names, _MOST_NAMES)


def offer_problems(case: Case, solver: str) -> Iterator[Problem]:
    """Fields that would make the answer wrong if they were left out."""
    for position, party in enumerate(case.participants):
        path = ("participants", position)
        if party.min_mw:
            yield Problem((*path, "min_mw"), f"{solver} cannot keep a minimum output; set it to 0")
        if not (party.cost and sells(party)):
            continue
        for key, noun in (("quadratic", "quadratic"), ("points", "piecewise")):
            if getattr(party.cost, key):
                yield Problem(
                    (*path, "cost", key),
                    f"{solver} needs one price per MWh, not a {noun} cost; give linear alone, "
                    "with one participant for each step in price",
                )


def offer_warnings(case: Case, unmodelled_grids: Sequence[str]) -> Iterator[str]:
    """Fields that are left out, with the answer still sound."""
    parties = case.participants
    sellers = [party for party in parties if sells(party)]
    left_out = {
        "Fixed costs are neither counted nor charged": [
            party.id for party in sellers if party.cost and party.cost.fixed
        ],
        "A participant with no cost sells at 0, whatever its generator costs": [
            party.id for party in sellers if party.generator and lacks_price(case, party)
        ],
        "Storage stays idle": [party.id for party in parties if party.storage],
        "The loads, generators and limits of these markets' grids are not modelled": list(
            unmodelled_grids
        ),
        "Nothing is bought or sold at these markets' tariffs": [
            m.id for m in case.markets if m.tariff is not None or m.feed_in_tariff is not None
        ],
    }
    yield from (f"{text}: {listed(names)}." for text, names in left_out.items() if names)
    if case.transactions:
        yield "The case's transactions are not routed here and take no capacity."
    if not any(map(buys, parties)):
        yield "No participant has any demand_mw, so there is nothing to trade."
