"""`bank` for a learned model of format 2: an ensemble names the mode, and each asset calibrates it."""
