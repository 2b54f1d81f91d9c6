"""Statements: what a market bills each counterparty for a range of delivery times."""
