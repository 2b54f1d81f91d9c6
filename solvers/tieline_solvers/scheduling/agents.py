"""Runs the areas' rounds: carries their messages and keeps the trace. It decides nothing.

Every grant follows a cheapest path, so unless trades are firm, the rounds are the method of
successive shortest paths and end at the optimum.
"""

from collections import deque

import numpy as np

from ..errors import SolverFailure
from ..model.fields import Floats
from ..plugin import Run
from .area import SHEDDING_PRICE, Area, Link, MessageQueue
from .result import PathRefusal, PathRequest, Round
from .splitting import split
from .system import UNITS_PER_MW, Delivery, Flow, System, units

MOST_TRACED_ROUNDS = 10_000
MOST_TRACED_PATH_STEPS = 20_000


class Negotiation:
    def __init__(self, system: System, run: Run, *, firm: bool) -> None:
        self._system, self._run, self._firm = system, run, firm
        self._tail, self._head = system.tail.tolist(), system.head.tolist()
        self._names = [market.id for market in system.case.markets]
        self._queue: MessageQueue = deque()
        self._areas: list[Area] = []
        self._steps_left = MOST_TRACED_PATH_STEPS
        self.trace: list[Round] = []
        self.trace_is_cut = False

    def schedule(self, period: int) -> list[Delivery]:
        self._system = self._system.priced_in(period)
        self._areas = areas = self._new_areas(period)
        grants: list[Delivery] = []
        rounds = 0
        # Firm trades stay with whoever got them, so then nobody offers to go without.
        may_shed = not self._firm
        while any(area.deficit for area in areas):
            messages = self._search()
            deficits = [area.deficit for area in areas]
            asked = {market: deficits[market] for market, area in enumerate(areas) if area.ask()}
            messages += self._carry()
            rounds += 1
            self._record(period, rounds, messages, asked)
            answers = filter(None, (areas[market].answer for market in asked))
            grants += [
                Delivery(answer.seller, answer.arcs, answer.amount)
                for answer in answers
                if answer.amount and answer.seller is not None
            ]
            if not asked:
                if not may_shed:
                    break
                may_shed = False
                for area in areas:
                    area.offer_to_shed()
        return grants if self._firm else split(self._system, self._flow(grants))

    def _new_areas(self, number: int) -> list[Area]:
        system, period = self._system, self._system.periods[number]
        demand = [0] * system.size
        for market, amount in zip(system.buyer_node, units(period.demand_mw), strict=True):
            demand[market] += amount
        areas = [
            Area(fee, amount, self._queue, firm=self._firm)
            for fee, amount in zip(_fee_units(system.wheeling_fee), demand, strict=True)
        ]
        offers = zip(units(system.asking_price), units(period.capacity_mw), strict=True)
        for seller, (price, capacity) in enumerate(offers):
            areas[system.seller_node[seller]].add_seller(seller, price, capacity)
        fees, free = _fee_units(system.tie_fee), units(period.free_mw)
        for arc, market in enumerate(self._tail):
            areas[market].links[arc] = Link(arc ^ 1, fees[arc // 2], free[arc], free[arc ^ 1])
        return areas

    def _search(self) -> int:
        """Labels spread in waves until none falls. Returns the number of messages."""
        queue, areas, head, messages = self._queue, self._areas, self._head, 0
        for area in areas:
            area.start_search()
            area.announce()
        for _ in range(len(areas) + 1):
            if not queue:
                return messages
            self._run.check()
            wave = list(queue)
            queue.clear()
            messages += len(wave)
            for arc, label in wave:
                areas[head[arc]].receive(arc, label)
            for market in sorted({head[arc] for arc, _ in wave}):
                areas[market].announce()
        raise SolverFailure("the labels keep falling, so the fees on some loop are below zero")

    def _carry(self) -> int:
        """Delivers requests and answers in the order sent. Returns their number."""
        self._run.check()
        messages = 0
        while self._queue:
            arc, message = self._queue.popleft()
            self._areas[self._head[arc]].receive(arc, message)
            messages += 1
        return messages

    def _flow(self, grants: list[Delivery]) -> Flow:
        sold = [0] * len(self._system.sellers)
        for grant in grants:
            sold[grant.seller] += grant.amount
        carried = [self._areas[m].links[arc].exported for arc, m in enumerate(self._tail)]
        return Flow(*(np.array(each, dtype=float) / UNITS_PER_MW for each in (sold, carried)))

    def _record(self, period: int, number: int, messages: int, asked: dict[int, int]) -> None:
        if len(self.trace) == MOST_TRACED_ROUNDS:
            self.trace_is_cut = True
            return
        answers = {m: answer for m in asked if (answer := self._areas[m].answer)}
        entry = Round(
            period=period,
            round=number,
            messages=messages,
            request_count=len(answers),
            refusal_count=sum(answer.refusal is not None for answer in answers.values()),
        )
        self.trace.append(entry)
        for market, answer in answers.items():
            if self._steps_left <= 0:
                self.trace_is_cut = True
                return
            path, label = self._path_to(market), self._areas[market].label
            self._steps_left -= len(path)
            entry.requests.append(
                PathRequest(
                    market=path[-1],
                    path=path,
                    price=label / UNITS_PER_MW if label < SHEDDING_PRICE // 2 else None,
                    mw=asked[market] / UNITS_PER_MW,
                    granted_mw=answer.amount / UNITS_PER_MW,
                )
            )
            if answer.refusal:
                by = path[-1 - len(answer.arcs)]
                entry.refusals.append(PathRefusal(market=path[-1], by=by, reason=answer.refusal))

    def _path_to(self, market: int) -> list[str]:
        path = [market]
        while link := self._areas[path[-1]].upstream:
            path.append(self._tail[link.arc_in])
        return [self._names[step] for step in reversed(path)]


def _fee_units(fees: Floats) -> list[int]:
    """Rounded up, so that no loop whose fees cancel comes to earn money."""
    return list(map(int, np.ceil((fees * UNITS_PER_MW).round(3)).tolist()))
