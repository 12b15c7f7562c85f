"""The worker. `processing` turns bytes into messages and checkpoints; the rest runs it on Faust."""
