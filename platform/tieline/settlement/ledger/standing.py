"""Which settlement stands for each period of a delivery, and what it holds."""

from collections import Counter

from tieline.cases import reservations
from tieline.cases.models import Case
from tieline.cases.positions import GRID_LOAD, within
from tieline.cases.reservations import Place
from tieline_solvers.host import stage_of

from ..models import Delivery


def hidden_from(case: Case, periods: range, delivery: str) -> Counter[Place]:
    """What a job's own delivery and the later stages hold. Market coupling's is the schedule."""
    rows = Delivery.objects.filter(within(periods), case=case).exclude(name=GRID_LOAD)
    holders = [
        str(uid)
        for name, uid in rows.values_list("name", "settlement__job__uid").distinct()
        if name == delivery or stage_of(name) > stage_of(delivery)
    ]
    return reservations.summed(reservations.rows_of_jobs(case, holders, periods))
