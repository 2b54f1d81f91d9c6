"""What the solvers that dispatch a grid cannot use in a case."""

from collections.abc import Iterator

import numpy as np

from ..errors import InvalidCase, Problem
from ..model import Case, Market
from ..model.areas import synchronous_areas
from ..model.series import SeriesKey
from ..model.timeline import outages_by_period, series_by_key
from .dc import DcNetwork, dc_network
from .periods import period_networks

_WAYS_ON = (
    '; add a "generators" table with the columns id and cost_linear, import with the option '
    'default_cost, or use the solver "power-flow", which needs no costs'
)


def dispatch_problems(case: Case) -> Iterator[Problem]:
    """What keeps the markets of a valid case from being dispatched."""
    networks, is_sound = {}, True
    for name in dict.fromkeys(market.grid for market in case.markets if market.grid):
        try:
            networks[name] = network = dc_network(case.grids[name])
        except InvalidCase as error:
            yield from (Problem(("grids", name, *p.path), p.message) for p in error.problems)
            is_sound = False
            continue
        yield from _missing_costs(case, name, network)
    grids: dict[str | None, str | None] = {market.id: market.grid for market in case.markets}
    for position, held in enumerate(case.reservations):
        live = networks.get(grids.get(held.market) or "")
        if live and held.mw and held.kind != "export":
            known = (
                live.bus_position if held.kind in ("load", "purchase") else live.generator_position
            )
            if held.element not in known:
                message = f'"{held.element}" in market "{held.market}" is out of service'
                yield Problem(("reservations", position, "element"), message)
    if is_sound:
        yield from _undefined_flows(case)


def _missing_costs(case: Case, grid: str, network: DcNetwork) -> Iterator[Problem]:
    markets = [market for market in case.markets if market.grid == grid]
    missing = {
        generator.id: period
        for generator in network.generators
        if generator.cost is None
        for market in markets
        if (period := _first_without_cost(case, market, generator.id)) is not None
    }
    if len(missing) == len(network.generators) > 1 and not any(missing.values()):
        yield Problem(
            ("grids", grid, "generators"), "costs are missing for every generator" + _WAYS_ON
        )
    elif missing:
        for position, generator in enumerate(case.grids[grid].generators):
            if (period := missing.get(generator.id)) is not None:
                since = f" from {case.horizon.period_text(period)}, where no series gives any"
                message = "costs are missing for this generator" + since * bool(period)
                yield Problem(("grids", grid, "generators", position, "cost"), message + _WAYS_ON)


def _first_without_cost(case: Case, market: Market, generator: str) -> int | None:
    keys = (SeriesKey("generator", market.id, generator, f) for f in ("cost", "cost_linear"))
    spans = [
        series.periods(case.horizon) for key in keys for series in series_by_key(case).get(key, ())
    ]
    own = ("generator", market.id, generator)
    spans += [o.periods(case.horizon) for o in case.outages if (o.kind, o.market, o.element) == own]
    is_missing = np.ones(case.horizon.periods, dtype=bool)
    for span in spans:
        is_missing[span.start : span.stop] = False
    return int(is_missing.argmax()) if is_missing.any() else None


def _undefined_flows(case: Case) -> Iterator[Problem]:
    """Reactances can also cancel once grids are joined, or once a branch is out."""
    for area in synchronous_areas(case):
        key = "tie_lines"
        try:
            dc_network(area.grid)
            key = "outages"
            if any(outages_by_period(case)):
                period_networks(case, area)
        except InvalidCase as error:
            yield Problem((key,), f"in {area.text}, {error.problems[0].message}")
