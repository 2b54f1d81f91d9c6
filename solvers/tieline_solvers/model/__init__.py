"""The documents that solvers read and write."""

from .accounts import Accounts, market_account, participant_account, tie_line_account
from .case import Case, Market, Participant, Storage, TieLine, Transaction
from .fields import per_period
from .grid import Branch, Bus, Cost, DcLink, Generator, Grid
from .horizon import Horizon
from .money import currency_decimals
from .reservation import Reservation
from .result import Charge, Limit, Output, PerPeriod, Result

__all__ = [
    "Accounts",
    "Branch",
    "Bus",
    "Case",
    "Charge",
    "Cost",
    "DcLink",
    "Generator",
    "Grid",
    "Horizon",
    "Limit",
    "Market",
    "Output",
    "Participant",
    "PerPeriod",
    "Reservation",
    "Result",
    "Storage",
    "TieLine",
    "Transaction",
    "currency_decimals",
    "market_account",
    "participant_account",
    "per_period",
    "tie_line_account",
]
