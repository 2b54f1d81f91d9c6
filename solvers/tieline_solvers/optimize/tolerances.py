"""How near counts as equal in an optimiser's answer.

Each is measured against HiGHS's feasibility tolerance of 1e-7. A tolerance that belongs to one
method alone is named in that method's module.
"""

TOLERANCE_MW = 1e-6
"""A limit that is missed by no more than this is kept."""
NEGLIGIBLE_MW = TOLERANCE_MW / 10
"""What a solve aims for, so that its answer still passes `TOLERANCE_MW` after rounding."""
BINDING_MW = TOLERANCE_MW * 10
"""An output or a flow this near to its limit is at it."""

ZERO_PRICE = 1e-9
"""A smaller shadow price is rounding."""
COST_TOLERANCE = 1e-7
"""The gap, in money, within which an integer search has proved its optimum."""
SMALLEST_COEFFICIENT = 1e-12
"""Smaller entries of a matrix are dropped."""
