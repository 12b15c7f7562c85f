"""What runs in production: the worker, Kafka, Alertmanager and the live page."""
