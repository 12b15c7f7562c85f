"""Kafka, through kafka-python: the connection, the topics, and clients that write and read them."""
