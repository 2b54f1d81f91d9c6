from collections.abc import Iterable, Mapping

from ...blocks import Picture
from ..charts import bars, over_iterations
from ..supply import supply_map, supply_picture
from .base import Chosen, Drawing


class AssignmentDrawing(Drawing):
    def subjects(self) -> Mapping[str, Iterable[str]]:
        return {"market": dict.fromkeys(party.market for party in self.case.participants)}

    def in_period(self, chosen: Chosen, period: int) -> Iterable[Picture]:
        case, result, market = self.case, self.result, chosen["market"]
        parties = {party.id: party for party in case.participants if party.market == market}
        matches = [m for m in result.assignments if m.period == period and m.consumer in parties]
        supplies = [(match.producer, match.consumer, match.mw) for match in matches]
        offering = {
            s.element for s in case.series if (s.kind, s.field) == ("participant", "capacity_mw")
        }
        yield from supply_map(
            "Producers and consumers",
            {name: party.location for name, party in parties.items() if party.location},
            supplies,
            sellers={
                name for name, party in parties.items() if party.capacity_mw or name in offering
            },
            unserved={each.consumer for each in result.unassigned if each.period == period},
        )
        yield from supply_picture("Who supplies whom", "MW", supplies)
        prices = {match.producer: match.price for match in matches if match.price}
        yield from bars("Scarcity prices", f"{case.currency} for the period", {"price": prices})
        steps = [step for step in result.trace if (step.market, step.period) == (market, period)]
        bids = {
            "bids": [(step.round, step.bids) for step in steps],
            "outbid": [(step.round, step.outbid) for step in steps],
        }
        yield from over_iterations("Bidding over rounds", "Round", "bids", bids)
