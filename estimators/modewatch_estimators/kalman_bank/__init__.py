"""The default estimator: a bank of Kalman filters that holds on dirty data."""
