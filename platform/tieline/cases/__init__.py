"""Cases, their parts, their reservations and snapshots of them."""
