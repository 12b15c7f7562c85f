"""Learn a switched autoregressive model from samples, with labels or without."""
