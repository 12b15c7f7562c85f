"""What a model lets the estimators promise, worked out before deployment."""
