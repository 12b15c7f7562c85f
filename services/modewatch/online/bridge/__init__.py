"""The bridge: from MQTT messages to windows on Kafka."""
