"""The job store and the workers that run it. The database is the truth, not the broker."""
