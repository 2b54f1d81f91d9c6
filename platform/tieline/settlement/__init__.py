"""The ledger, and what is posted to it."""
