"""Health probes, Prometheus metrics, and logs that name their request or job."""
