"""Refine a hand-written model on recordings."""
