"""What runs in production: the worker, Kafka, the bridge, Alertmanager, the history and the live page."""
