"""The Tieline platform: a Django project that stores cases, runs jobs and keeps the ledger."""
