"""From recordings to a learned model file."""
