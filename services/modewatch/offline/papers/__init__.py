"""The papers' worked examples. Each module has `rerun` for their numbers, and `plots` for their drawings."""
