"""The paper's method: markets pass cost labels to their neighbours until none improves.

A synchronous area is one agent, because its markets cannot choose which way power takes.
A label carries its whole path. So it never returns to a market that it has crossed, and when a
tie line drops, every label that depends on it is recognised at once, not counted up to infinity.
"""

import math
from collections import defaultdict
from collections.abc import Callable, Iterator
from itertools import pairwise
from typing import NamedTuple

from .borders import END, START, Arc, Leg
from .request import Request
from .result import Iteration

_LEAST_SAVING = 1e-6


class Label(NamedTuple):
    """The cost of bringing the power along `arcs`, through `markets`, to the next border."""

    cost: float
    arcs: tuple[int, ...] = ()
    markets: tuple[str, ...] = ()
    tie_lines: frozenset[str] = frozenset()


class Outage(NamedTuple):
    tie_line: str


Message = Label | Outage


class MarketAgent:
    """Knows its own tie lines and what its own grid charges, and nothing of other markets."""

    def __init__(
        self, market: str, exits: dict[int, Arc], cost: Callable[[Leg], float], *, is_target: bool
    ) -> None:
        self._market, self._exits, self._cost, self._is_target = market, exits, cost, is_target
        # The cost of a crossing depends on the entry bus, so there is a label per entry.
        self.heard: dict[int, Label] = {}
        self._told: dict[int, Label] = {}
        self._outages: set[str] = set()

    def step(self, inbox: list[Message]) -> Iterator[tuple[str, Message]]:
        """Takes this round's messages, and gives the next ones with their addressees."""
        news = {m.tie_line for m in inbox if isinstance(m, Outage)} - self._outages
        self._outages |= news
        fresh = {m.arcs[-1] if m.arcs else START: m for m in inbox if isinstance(m, Label)}
        self.heard = self._intact(self.heard | fresh)
        if news:
            self._exits = {n: arc for n, arc in self._exits.items() if arc.tie.id not in news}
            self._told = self._intact(self._told)
            for neighbour in dict.fromkeys(arc.to_area for arc in self._exits.values()):
                yield from ((neighbour, Outage(tie_line)) for tie_line in sorted(news))
        if not self._is_target:
            yield from self._offers(self.heard if news else self._intact(fresh))

    def _intact(self, labels: dict[int, Label]) -> dict[int, Label]:
        return {arc: label for arc, label in labels.items() if not label.tie_lines & self._outages}

    def _offers(self, labels: dict[int, Label]) -> Iterator[tuple[str, Label]]:
        for exit, arc in self._exits.items():
            told = best = self._told.get(exit, Label(math.inf))
            for entry, label in labels.items():
                if arc.to_area in label.markets:
                    continue
                cost = label.cost + self._cost(Leg(entry, exit))
                if cost < best.cost - _LEAST_SAVING:
                    crossed = (*label.markets, self._market)
                    best = Label(cost, (*label.arcs, exit), crossed, label.tie_lines | {arc.tie.id})
            if best is not told:
                self._told[exit] = best
                yield arc.to_area, best

    def best_delivery(self) -> list[Leg] | None:
        """At the target: the cheapest route that ends at the buyer."""
        cost, _, arcs = min(
            (
                (round(label.cost + self._cost(Leg(entry, END)), 6), len(label.arcs), label.arcs)
                for entry, label in self.heard.items()
            ),
            default=(math.inf, 0, ()),
        )
        return [Leg(*ends) for ends in pairwise((START, *arcs, END))] if cost < math.inf else None


class LabelExchange:
    """Delivers the agents' messages in rounds. Labels grow by a market each round, so it ends."""

    def __init__(self, request: Request) -> None:
        self._request = request
        self._agents = {
            market: MarketAgent(
                market,
                {number: request.arcs[number] for number in leaving},
                request.cost,
                is_target=market == request.target.id,
            )
            for market, leaving in request.book.borders.leaving.items()
        }
        self._post: dict[str, list[Message]] = defaultdict(list)
        self._post[request.source.id].append(Label(0.0))
        self.trace: list[Iteration] = []

    def drop(self, tie_line: str) -> None:
        """Tells the markets at both ends, and only them, that a tie line has failed."""
        for arc in self._request.arcs:
            if arc.tie.id == tie_line:
                self._post[arc.from_area].append(Outage(tie_line))

    def settle(self) -> list[Leg] | None:
        """Runs until no message is under way, and gives the target's choice."""
        messages = 0
        while self._post:
            self._request.book.run.check()
            delivered, self._post = self._post, defaultdict(list)
            for market, inbox in delivered.items():
                for addressee, message in self._agents[market].step(inbox):
                    self._post[addressee].append(message)
            if messages or self.trace:
                self._record(sum(map(len, delivered.values())))
            messages = sum(map(len, self._post.values()))
        return self._agents[self._request.target.id].best_delivery()

    def _record(self, messages: int) -> None:
        costs = {
            market: round(min(label.cost for label in agent.heard.values()), 6)
            for market, agent in self._agents.items()
            if agent.heard and market != self._request.source.id
        }
        self.trace.append(
            Iteration(iteration=len(self.trace) + 1, border_cost=costs, messages=messages)
        )
