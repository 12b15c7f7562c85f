"""Run two models on the same recordings, and say which is better."""
