"""The documents that solvers read and write."""

from .accounts import Accounts, market_account, participant_account, tie_line_account
from .case import Case, Contingency, Market, Participant, Rules, Storage, TieLine, Transaction
from .fields import per_period
from .grid import Branch, Bus, Cost, DcLink, Generator, Grid
from .horizon import Horizon
from .money import currency_decimals
from .positions import Position, Taking
from .reservation import Reservation
from .result import Charge, Limit, Output, PerPeriod, Result
from .series import Outage, Series

__all__ = [
    "Accounts",
    "Branch",
    "Bus",
    "Case",
    "Charge",
    "Contingency",
    "Cost",
    "DcLink",
    "Generator",
    "Grid",
    "Horizon",
    "Limit",
    "Market",
    "Outage",
    "Output",
    "Participant",
    "PerPeriod",
    "Position",
    "Reservation",
    "Result",
    "Rules",
    "Series",
    "Storage",
    "Taking",
    "TieLine",
    "Transaction",
    "currency_decimals",
    "market_account",
    "participant_account",
    "per_period",
    "tie_line_account",
]
