"""Read each array's whole history, study it, and word its events."""
