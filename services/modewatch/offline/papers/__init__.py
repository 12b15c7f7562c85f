"""The worked examples of the papers behind the estimators. Each module has a `rerun` that returns figures."""
