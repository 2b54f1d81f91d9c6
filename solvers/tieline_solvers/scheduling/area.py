"""One area's agent. It holds its own fee, offers, demand and tie lines, and only sends messages.

Amounts and prices are whole billionths, so that labels compare exactly and the rounds end.
"""

from bisect import insort_left
from collections import deque
from dataclasses import dataclass
from typing import NamedTuple

from .result import RefusalReason

# The price at which an area offers to go without: above that of any real path.
SHEDDING_PRICE = 10**40
_NO_PATH = 2 * SHEDDING_PRICE


@dataclass(slots=True)
class Link:
    """This area's end of a tie line. Arcs are the addresses of its two directions."""

    arc_in: int
    fee: int
    export_limit: int
    import_limit: int
    exported: int = 0
    imported: int = 0


@dataclass(slots=True)
class Offer:
    price: int
    seller: int | None
    """None for the area's own demand, given up."""
    left: int


class Label(NamedTuple):
    price: int
    cancels: bool
    """The power would come by sending less the other way."""


class Request(NamedTuple):
    amount: int
    arcs: tuple[int, ...]
    """The way from the receiver to the area that asks."""


class Answer(NamedTuple):
    amount: int
    arcs: tuple[int, ...]
    """The way from the area that answers to the one that asked."""
    hops: int = 0
    seller: int | None = None
    refusal: RefusalReason | None = None


Message = Label | Request | Answer
MessageQueue = deque[tuple[int, Message]]
"""Messages under way, each with the arc that it travels on."""


class Area:
    def __init__(self, fee: int, demand: int, queue: MessageQueue, *, firm: bool) -> None:
        self._fee, self._demand, self._queue, self._firm = fee, demand, queue, firm
        self.deficit = demand
        self.links: dict[int, Link] = {}
        """By outgoing arc."""
        self._offers: list[Offer] = []
        self.label = _NO_PATH
        self.upstream: Link | None = None
        self._cancels = self._has_news = False
        self._free = 0
        self.answer: Answer | None = None
        """To this round's own request."""

    def add_seller(self, seller: int, price: int, capacity: int) -> None:
        offer = Offer(price + self._fee, seller, capacity)
        # The last offer is the next to sell: the cheapest, and of equals the first listed.
        insort_left(self._offers, offer, key=lambda other: -other.price)

    def offer_to_shed(self) -> None:
        """Lets scarce power move to where it costs least to deliver."""
        self._offers.insert(0, Offer(SHEDDING_PRICE, None, self._demand))

    def start_search(self) -> None:
        self._offers = [offer for offer in self._offers if offer.left]
        self.upstream, self.answer = None, None
        self.label = self._offers[-1].price if self._offers else _NO_PATH
        self._has_news = bool(self._offers)

    def announce(self) -> None:
        """Tell the neighbours what power would cost at their border, if that has fallen."""
        if not self._has_news:
            return
        self._has_news = False
        for arc, link in self.links.items():
            if link is self.upstream:
                continue
            if link.imported and not self._firm:
                self._queue.append((arc, Label(self.label - self._fee - link.fee, True)))
            elif link.exported < link.export_limit:
                self._queue.append((arc, Label(self.label + link.fee, False)))

    def ask(self) -> bool:
        """Request the deficit over the cheapest path, if there is one."""
        if not self.deficit or self.label == _NO_PATH:
            return False
        self._pass_up(Request(self.deficit, ()))
        return True

    def receive(self, arc: int, message: Message) -> None:
        link = self.links[arc ^ 1]
        if isinstance(message, Label):
            price = message.price if message.cancels else message.price + self._fee
            if price < self.label:
                self.label, self.upstream, self._has_news = price, link, True
                self._cancels = message.cancels
                self._free = link.exported if message.cancels else link.import_limit - link.imported
        elif isinstance(message, Request):
            arcs = (arc ^ 1, *message.arcs)
            if self.deficit:
                self._pass_down(Answer(0, arcs, refusal="deficit"))
            else:
                self._pass_up(Request(message.amount, arcs))
        else:
            if self._cancels:
                link.exported -= message.amount
            else:
                link.imported += message.amount
            self._pass_down(message)

    def _pass_up(self, request: Request) -> None:
        if self.upstream is None:
            offer = self._offers[-1]
            amount = min(request.amount, offer.left)
            offer.left -= amount
            self._pass_down(
                Answer(amount, request.arcs, 0, offer.seller, None if amount else "sold_out")
            )
        elif amount := min(request.amount, self._free):
            self._free -= amount
            self._queue.append((self.upstream.arc_in ^ 1, Request(amount, request.arcs)))
        else:
            self._pass_down(Answer(0, request.arcs, refusal="tie_line_full"))

    def _pass_down(self, answer: Answer) -> None:
        amount, arcs, hops, seller, refusal = answer
        if hops == len(arcs):
            self.deficit -= amount
            self.answer = answer
            return
        link = self.links[arcs[hops]]
        if link.imported and not self._firm:
            link.imported -= amount
        else:
            link.exported += amount
        self._queue.append((arcs[hops], Answer(amount, arcs, hops + 1, seller, refusal)))
