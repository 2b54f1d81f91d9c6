"""The consumers and producers that meet in one market, and the cost of each pair."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.spatial.distance import cdist

from ..model import Case, Participant, participant_account
from ..model.columns import objects
from ..model.fields import Floats, Ints
from ..model.offers import asking_prices, buys, profiles_mw, sells

NOBODY = -1
# The distances of a pool up to this size, 80 MB, are kept from one period to the next.
_MOST_KEPT_PAIRS = 10**7


class Step(NamedTuple):
    """One round of bidding."""

    size: float
    bids: int
    outbid: int


@dataclass(frozen=True)
class PoolPeriod:
    """One period of a pool, without those who have no possible partner in it."""

    pool: "Pool"
    consumers: Ints
    producers: Ints
    demand_mw: Floats
    capacity_mw: Floats
    asking_price: Floats

    def costs(self) -> Floats:
        """Per consumer and producer, for the period; infinite where the producer is too small."""
        pool = self.pool
        costs: Floats = pool.delivery_prices(self.consumers, self.producers)
        costs += self.asking_price
        costs *= self.demand_mw[:, None] * pool.hours
        if self.demand_mw.max() > self.capacity_mw.min():
            np.putmask(costs, self.demand_mw[:, None] > self.capacity_mw, np.inf)
        return costs


@dataclass
class Award:
    """Who serves each consumer of a `PoolPeriod`."""

    producer: Ints
    """A position among its producers, or NOBODY."""
    prices: Floats | None = None
    excess_cost: float = 0.0
    """The most by which its cost can lie above the least."""
    serves_most: bool = True
    """It is proved that no award serves more consumers."""
    steps: list[Step] = field(default_factory=list)


class Pool:
    def __init__(
        self, case: Case, market: str, parties: Sequence[Participant], distance_price: float
    ) -> None:
        self.market, self.distance_price = market, distance_price
        self.hours, periods = case.horizon.period_hours, case.horizon.periods
        self.consumers = [party for party in parties if buys(party)]
        self.producers = [party for party in parties if sells(party)]
        self.consumer_ids, self.consumer_accounts = _names(self.consumers)
        self.producer_ids, self.producer_accounts = _names(self.producers)
        self.consumer_at, self.producer_at = _places(self.consumers), _places(self.producers)
        self.asking_price = asking_prices(case, self.producers)
        self.demand_mw = profiles_mw([party.demand_mw for party in self.consumers], periods)
        self.capacity_mw = profiles_mw([party.capacity_mw for party in self.producers], periods)
        self._delivery_prices: dict[tuple[bytes, bytes], Floats] = {}

    def in_period(self, period: int) -> PoolPeriod:
        demand_mw, capacity_mw = self.demand_mw[period], self.capacity_mw[period]
        consumers = np.flatnonzero((demand_mw > 0) & (demand_mw <= capacity_mw.max(initial=0)))
        producers = np.flatnonzero(capacity_mw >= demand_mw[consumers].min(initial=np.inf))
        offers = capacity_mw[producers], self.asking_price[period, producers]
        return PoolPeriod(self, consumers, producers, demand_mw[consumers], *offers)

    def delivery_prices(self, consumers: Ints, producers: Ints) -> Floats:
        """Per MWh, for each of these pairs, in an array that is the caller's own."""
        key = consumers.tobytes(), producers.tobytes()
        if key not in self._delivery_prices:
            prices: Floats = cdist(self.consumer_at[consumers], self.producer_at[producers])
            prices *= self.distance_price
            if len(self.demand_mw) == 1 or prices.size > _MOST_KEPT_PAIRS:
                return prices
            self._delivery_prices = {key: prices}
        return self._delivery_prices[key].copy()

    def forget_distances(self) -> None:
        self._delivery_prices = {}

    def period_keys(self) -> list[bytes]:
        """Equal for periods that are alike."""
        rows = np.hstack([self.demand_mw, self.capacity_mw, self.asking_price])
        return [row.tobytes() for row in rows]


def pools_of(case: Case, distance_price: float) -> list[Pool]:
    """A pool for each market that has a consumer."""
    parties: dict[str, list[Participant]] = defaultdict(list)
    for party in case.participants:
        parties[party.market].append(party)
    return [
        Pool(case, market.id, parties[market.id], distance_price)
        for market in case.markets
        if any(map(buys, parties[market.id]))
    ]


def _names(parties: Sequence[Participant]) -> tuple[NDArray[np.object_], NDArray[np.object_]]:
    """Their ids and their accounts."""
    ids = objects(party.id for party in parties)
    return ids, objects(map(participant_account, ids))


def _places(parties: Sequence[Participant]) -> Floats:
    # A location is missing only where distance costs nothing.
    return np.array([party.location or (0, 0) for party in parties], dtype=float).reshape(-1, 2)
