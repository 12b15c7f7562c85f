"""`bank` for a learned model: predict each sample under every mode, weigh the evidence, then decide."""
