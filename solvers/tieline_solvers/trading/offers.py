"""Supply curves, and the price at which they meet a demand."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..model.fields import Floats


class Offers(NamedTuple):
    """A row per period, a column per offer of `low` to `high` MW at `price + slope * MW`."""

    price: Floats
    slope: Floats
    low: Floats
    high: Floats

    def cost_per_hour(self, mw: Floats) -> Floats:
        return np.asarray(((self.price + self.slope / 2 * mw) * mw).sum(axis=1))

    def at(self, prices: Floats, *, most: bool = True) -> Floats:
        """What each offer supplies at one price per period: its most or least if indifferent."""
        margin = prices[:, None] - self.price
        wanted = np.where(margin >= 0 if most else margin > 0, np.inf, -np.inf)
        np.divide(margin, self.slope, out=wanted, where=self.slope > 0)
        return np.minimum(np.maximum(wanted, self.low), self.high)

    def corners(self) -> tuple[Floats, Floats]:
        """The prices and MW of the corners of each period's total supply curve, in rising order."""
        kinks = self._kinks()
        mw = [self.at(at, most=most).sum(axis=1) for at in kinks.T for most in (False, True)]
        return kinks.repeat(2, axis=1), np.maximum.accumulate(np.transpose(mw), axis=1)

    def _kinks(self) -> Floats:
        ends = [self.price + self.slope * self.low, self.price + self.slope * self.high]
        return np.sort(np.concatenate(ends, axis=1), axis=1)

    def clear(self, demand_mw: Floats) -> tuple[Floats, Floats]:
        """Each period's price and each offer's MW. Out of range, supply comes as near as it can."""
        kinks = self._kinks()
        rows = np.arange(len(kinks))
        first, last = np.zeros_like(rows), np.full_like(rows, kinks.shape[1] - 1)
        for _ in range((kinks.shape[1] - 1).bit_length()):
            middle = (first + last) // 2
            enough = self.at(kinks[rows, middle]).sum(axis=1) >= demand_mw
            first, last = np.where(enough, first, middle + 1), np.where(enough, middle, last)
            first = np.minimum(first, last)
        # Demand is met either on the step at this kink, or on the ramp that leads up to it.
        top = kinks[rows, last]
        foot = self.at(top, most=False)
        on_ramp = (foot.sum(axis=1) > demand_mw) & (last > 0)
        bottom = np.where(on_ramp, kinks[rows, last - 1], top)
        other = self.at(bottom)
        span = (other - foot).sum(axis=1)
        share = ((demand_mw - foot.sum(axis=1)) / np.where(span == 0, np.inf, span)).clip(0, 1)
        return top + share * (bottom - top), foot + share[:, None] * (other - foot)


def side_by_side(offers: Sequence[Offers]) -> Offers:
    return Offers(*(np.concatenate(part, axis=1) for part in zip(*offers, strict=True)))
