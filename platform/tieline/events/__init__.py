"""What happened, as a log and as webhooks."""
