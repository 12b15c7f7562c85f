"""`bank` for learned models, and its training."""
