"""`bank` for a learned model of format 1, which is written by hand or was fitted by an earlier release.

It predicts each sample under every mode, weighs the evidence, and then decides. `ensemble` runs format 2, and
shares the screening, the ARX models and the estimates.
"""
