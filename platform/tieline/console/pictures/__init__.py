"""What the admin draws: the figures of its charts, and the outlines and frames of its maps."""
