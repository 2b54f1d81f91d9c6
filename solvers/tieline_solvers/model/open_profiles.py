"""What bookings leave of the participants' demand and capacity."""

from typing import Any

import numpy as np

from .case import Case, Participant
from .fields import Floats, per_period
from .positions import PARTICIPANT_DEMAND, net_sold_mw
from .reservation import MW_DECIMALS


class _PartlySold(Participant):
    """Its `min_mw` is less by what it has sold in every period."""

    sold_mw: tuple[float, ...]


def with_open_profiles(case: Case) -> Case:
    """Each participant's demand less what it has bought, and capacity less what it has sold."""
    if not (net_mw := net_sold_mw(case, PARTICIPANT_DEMAND)):
        return case
    parties = tuple(
        _left_open(party, net_mw[party.id]) if party.id in net_mw else party
        for party in case.participants
    )
    later = tuple(one for one in case.positions if one.delivery is not None)
    return case.model_copy(update={"participants": parties, "positions": later})


def _left_open(party: Participant, net_mw: Floats) -> Participant:
    update = {}
    for key, sign in (("capacity_mw", 1), ("demand_mw", -1)):
        own_mw = per_period(getattr(party, key), len(net_mw))
        left_mw = (own_mw - (sign * net_mw).clip(0)).clip(0).round(MW_DECIMALS)
        if (left_mw != own_mw).any():
            update[key] = tuple(left_mw.tolist())
    party = party.model_copy(update=update)
    if "capacity_mw" not in update:
        return party
    sold = tuple(net_mw.clip(0).tolist())
    fields: dict[str, Any] = dict(party)
    fields |= {"min_mw": max(party.min_mw - min(sold), 0.0), "sold_mw": sold}
    return _PartlySold.model_construct(**fields)


def sold_output_mw(party: Participant, periods: int) -> Floats:
    """What a participant of `with_open_profiles` makes for its bookings."""
    return per_period(party.sold_mw if isinstance(party, _PartlySold) else 0.0, periods)


def open_min_mw(party: Participant, periods: int) -> Floats:
    """The part of its minimum output that its bookings do not take."""
    sold_mw = sold_output_mw(party, periods)
    return np.asarray(party.min_mw - (sold_mw - sold_mw.min())).clip(0)
