"""Hold a state-space model against a recording: what is wrong with it, and the numbers that mend it."""
