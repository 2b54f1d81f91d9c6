"""Finds the periods whose bookings do not fit, and what each transaction keeps in them."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from ..model import Case, Limit, Reservation
from ..model.areas import synchronous_areas
from ..model.reservation import MW_DECIMALS, TIE_KINDS
from ..model.timeline import with_folded_profiles
from ..network.opf import Opf
from ..network.overbooking import overbooked
from ..network.state import grid_states
from ..optimize.tolerances import TOLERANCE_MW
from ..plugin import Run
from .program import Holding, Trade, most_kept


class Cut(NamedTuple):
    """Every reservation of the transaction in this period scales by `kept_mw / booked_mw`."""

    transaction: str
    period: int
    booked_mw: float
    kept_mw: float


@dataclass(frozen=True)
class Curtailment:
    cuts: list[Cut]
    limits: list[Limit]
    """What still does not fit after the cuts, because no cut would mend it."""


def curtail(case: Case, ranked: Sequence[str], run: Run) -> Curtailment:
    """Keep as much of each transaction as can be kept, period by period, the first in rank first.

    Reservations of no ranked transaction stay as they are.
    """
    case, rank = with_folded_profiles(case), {name: at for at, name in enumerate(ranked)}
    held: dict[int, dict[str, list[Reservation]]] = defaultdict(lambda: defaultdict(list))
    fixed = []
    for one in case.reservations:
        if one.transaction not in rank:
            fixed.append(one)
        elif one.mw:
            held[one.period][one.transaction or ""].append(one)
    bare, areas, opf = _with(case, fixed), synchronous_areas(case), Opf(run)
    booked_states = [grid_states(case, area) for area in areas]
    bare_states = [grid_states(bare, area) for area in areas]
    free_mw = bare.free_tie_capacity_mw()
    cuts: list[Cut] = []
    known: dict[object, list[float]] = {}
    failing: set[tuple[str, int]] = set()
    for period in sorted(held):
        names = sorted(held[period], key=rank.__getitem__)
        trades = tuple(_trade(held[period][name]) for name in names)
        used_mw: dict[tuple[str, str], float] = defaultdict(float)
        for one in (one for name in names for one in held[period][name] if one.kind in TIE_KINDS):
            used_mw[one.kind, one.element] += one.mw
        ties_mw = {(k, tie): float(free_mw[tie][TIE_KINDS.index(k)][period]) for k, tie in used_mw}
        markets = {one.market for trade in trades for one in trade.holdings}
        touched = [at for at, area in enumerate(areas) if markets.intersection(area.market_ids)]
        if all(mw <= ties_mw[tie] + TOLERANCE_MW for tie, mw in used_mw.items()) and all(
            opf.solve(booked_states[at][period]) for at in touched
        ):
            continue
        states = {areas[at]: bare_states[at][period] for at in touched}
        failing.update((area.id, period) for area in states)
        if (key := (trades, *states.items(), *ties_mw.items())) not in known:
            known[key] = most_kept(trades, states, ties_mw, run)
        cuts += [
            Cut(name, period, trade.mw, kept_mw)
            for name, trade, kept_mw in zip(names, trades, known[key], strict=True)
            if kept_mw < trade.mw
        ]
    return Curtailment(cuts, overbooked(after_cuts(case, cuts), run, failing))


def after_cuts(case: Case, cuts: Sequence[Cut]) -> Case:
    share: dict[tuple[str | None, int], float] = {
        (cut.transaction, cut.period): cut.kept_mw / cut.booked_mw for cut in cuts
    }
    left = []
    for one in case.reservations:
        if (kept := share.get((one.transaction, one.period))) is None:
            left.append(one)
        elif kept:
            left.append(one.model_copy(update={"mw": round(one.mw * kept, MW_DECIMALS)}))
    return _with(case, left)


def _with(case: Case, reservations: list[Reservation]) -> Case:
    return case.model_copy(update={"reservations": tuple(reservations)})


def _trade(held: list[Reservation]) -> Trade:
    mw = max(abs(one.mw) for one in held)
    return Trade(mw, tuple(Holding(one.kind, one.market, one.element, one.mw / mw) for one in held))
