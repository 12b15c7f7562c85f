"""Teach a learned model more, without the recordings that it was learned from."""
