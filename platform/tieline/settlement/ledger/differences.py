"""What to post so that a delivery's postings come to new charges."""

from collections.abc import Collection, Iterable, Sequence

from django.db.models import Sum

from tieline.cases.models import Case
from tieline.cases.positions import within
from tieline_solvers.host import MW_DECIMALS, money_text

from ..models import Delivery, Posting
from .services import BareCharge, Due, rounded

# Payer, payee, market, kind and period.
Line = tuple[str, str, str, str, int]
Sums = dict[Line, tuple[float, int]]


def turned(line: Line) -> Line:
    return (line[1], line[0], *line[2:])


def posted(
    case: Case, delivery: str, periods: Collection[int], last_entry: int | None = None
) -> Sums:
    """The MWh and minor units that stand on each line, which is there in both directions."""
    if not periods:
        return {}
    span = within(range(min(periods), max(periods) + 1))
    entries = Delivery.objects.filter(span, case=case, name=delivery).values("settlement__entry")
    rows = Posting.objects.filter(span, entry__in=entries)
    if last_entry is not None:
        rows = rows.filter(entry__lte=last_entry)
    groups = rows.values_list("counterparty", "account", "market", "kind", "period")
    return {
        row[:5]: (row[5], int(row[6]))
        for row in groups.annotate(Sum("mwh"), Sum("amount_minor")).iterator()
        if row[4] in periods
    }


def merged(charges: Iterable[BareCharge]) -> list[BareCharge]:
    """One charge for each line, in the direction of its first."""
    sums: dict[Line, tuple[float, float]] = {}
    for charge in charges:
        line, sign = charge[:5], 1
        if line not in sums and turned(line) in sums:
            line, sign = turned(line), -1
        mwh, amount = sums.get(line, (0.0, 0.0))
        sums[line] = (mwh + sign * charge.mwh, amount + sign * charge.amount)
    return [BareCharge(*line, *figures) for line, figures in sums.items()]


def difference(charges: Sequence[BareCharge], standing: Sums, currency: str) -> list[Due]:
    """Lines that stay as they are get no posting."""
    wanted: Sums = {
        (c.payer, c.payee, c.market, c.kind, c.period): (c.mwh, minor)
        for c, minor in rounded(merged(charges), currency)
    }
    for line, (mwh, minor) in sorted(standing.items()):
        if (minor, mwh) > (0, 0) and line not in wanted and turned(line) not in wanted:
            wanted[line] = (0.0, 0)
    dues = []
    for line, (mwh, minor) in wanted.items():
        old_mwh, old_minor = standing.get(line, (0.0, 0))
        more_mwh, more_minor = round(mwh - old_mwh, MW_DECIMALS) + 0.0, minor - old_minor
        if more_mwh or more_minor:
            amount = float(money_text(more_minor, currency))
            dues.append(Due(BareCharge(*line, more_mwh, amount), more_minor))
    return dues
