"""Runs web server, workers, sweeper and broker on one machine."""
