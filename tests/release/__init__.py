"""What this release promises to later ones: its stored data and its API."""
