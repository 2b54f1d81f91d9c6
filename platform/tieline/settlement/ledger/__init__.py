"""The double-entry ledger: posts the charges of bookings and of settled studies."""
