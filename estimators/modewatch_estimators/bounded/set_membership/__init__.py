"""Guaranteed intervals and proven mode changes, with the mode unknown."""
