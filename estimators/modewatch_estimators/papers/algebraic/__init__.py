"""The algebraic estimator of Tian, Song and Perruquetti."""
