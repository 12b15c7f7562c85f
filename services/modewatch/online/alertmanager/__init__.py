"""Alarms to Alertmanager, by its v2 API."""
