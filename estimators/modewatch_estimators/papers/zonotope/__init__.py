"""Guaranteed intervals with the mode given, after Zhang, Wang, Raïssi, Dinh and Dimirovski (2020)."""
