"""Estimation under bounded noise: set arithmetic, and set-membership."""
