"""What trades between participants hold on the grids, and whether the grids can carry it."""

from collections import defaultdict
from collections.abc import Iterable, Iterator

from ..errors import Problem
from ..model import Case, Limit, Reservation
from ..model.areas import Area, synchronous_areas
from ..model.columns import Rows
from ..model.period_lists import during
from ..model.reservation import MW_DECIMALS
from ..plugin import Run
from .bookings import Bookings
from .checks import dispatch_problems
from .diagnosis import describe, violated_limits
from .opf import Opf
from .places import Place, spread
from .security import security_warnings
from .state import GridState, grid_states


def grid_problems_but_costs(case: Case) -> Iterator[Problem]:
    """Whether some dispatch fits does not depend on what it costs."""
    if any(market.grid for market in case.markets):
        yield from (p for p in dispatch_problems(case) if "generators" not in p.path[2:3])


def _lives_off_its_operator(area: Area, states: list[GridState]) -> bool:
    """A feeder that buys at a tariff what it cannot make. No dispatch knows that supply."""
    return (
        not area.is_joined
        and area.markets[0].tariff is not None
        and any(
            inputs.demand_mw.sum() > inputs.supply.max_mw.sum()
            for inputs in {state.inputs for state in states}
        )
    )


class Holdings:
    """Turns trades into reservations as routing would book them, and checks them as it would."""

    def __init__(self, case: Case, run: Run) -> None:
        self._case, self.opf = case, Opf(run)
        self.states: dict[Area, list[GridState]] = {}
        self.left_out: list[str] = []
        """The markets whose grids are not modelled."""
        for area in synchronous_areas(case) if case.grids else ():
            if _lives_off_its_operator(area, states := grid_states(case, area)):
                self.left_out += area.market_ids
            else:
                self.states[area] = states
        self.area_of = {market: area for area in self.states for market in area.market_ids}
        self.overloads: list[Limit] = []
        """What no redispatch can mend."""
        self._broken: dict[GridState, list[Limit] | None] = {}
        self._at_the_edge: set[int] = set()

    def hold(
        self, period: int, fed_mw: Iterable[tuple[Place, float]], reservations: Rows[Reservation]
    ) -> None:
        """`fed_mw` is all that the period's trades put into each place; negative to take out."""
        by_area = defaultdict(list)
        for place, mw in fed_mw:
            if mw and place.market in self.area_of:
                by_area[self.area_of[place.market]].append((place, mw))
        for area, own in by_area.items():
            state = self.states[area][period]
            booked = _booked(area, state, own)
            rows = [
                *(("load", *area.locate(bus), mw) for bus, mw in booked.loads_mw),
                *(
                    (kind, *area.locate(unit), mw)
                    for unit, mw in booked.floors_mw
                    for kind in ("floor", "direct_sale")
                ),
                *(("purchase", *area.locate(bus), mw) for bus, mw in booked.purchases_mw),
                *(("export", market, market, mw) for market, mw in booked.exports_mw),
            ]
            if rows:
                kind, market, element, mw_held = map(list, zip(*rows, strict=True))
                reservations.add(
                    kind=kind, market=market, element=element, period=period, mw=mw_held
                )
                broken = self._limits_broken(state.plus(booked))
                self.overloads += [area.placed(limit, period) for limit in broken or ()]
                if broken == []:
                    self._at_the_edge.add(period)

    def _limits_broken(self, state: GridState) -> list[Limit] | None:
        """None if it can be dispatched. Empty if it misses by too little to name."""
        if state not in self._broken:
            fits = self.opf.solve(state) is not None
            self._broken[state] = None if fits else violated_limits(state, self.opf.run)
        return self._broken[state]

    def warnings(self) -> Iterator[str]:
        for area, states in self.states.items():
            yield from security_warnings(area, states)
        if self._at_the_edge:
            yield (
                "These trades fill a grid so exactly that no dispatch is found for it "
                f"{during(self._case.horizon, sorted(self._at_the_edge))}. Lower one a little."
            )
        if self.overloads:
            periods = sorted({limit.period or 0 for limit in self.overloads})
            first = [limit for limit in self.overloads if limit.period == periods[0]]
            yield (
                f"The grids cannot carry these trades {during(self._case.horizon, periods)}, "
                f"so the result cannot be settled. At first, {describe(first, markets=True)}."
            )


def _booked(area: Area, state: GridState, fed_mw: list[tuple[Place, float]]) -> Bookings:
    loads_mw: dict[Place, float] = defaultdict(float)
    floors, loads, purchases = [], [], []
    for place, mw in fed_mw:
        if place.generator is None:
            loads_mw[place] -= mw
        else:
            floors.append((area.name_of(place.market, place.generator), mw))
    for place, mw in loads_mw.items():
        if place.bus is not None:
            loads.append((area.name_of(place.market, place.bus), mw))
            purchases += loads[-1:] * place.owns_load
        elif len((key := spread(area, state.inputs, place))[0]):
            # Rounding the running sum keeps the total, which a grid with no generator needs.
            upto_mw = (mw * key[1].cumsum()).round(MW_DECIMALS).tolist()
            for bus, high_mw, low_mw in zip(key[0], upto_mw, [0, *upto_mw], strict=False):
                loads.append((state.network.bus_ids[bus], high_mw - low_mw))
    exports = [(place.market, mw) for place, mw in fed_mw if area.is_joined]
    return Bookings().plus(Bookings(tuple(loads), tuple(floors), tuple(exports), tuple(purchases)))
