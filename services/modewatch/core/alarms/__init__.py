"""Alarm rules: from an asset's modes, states and sensors to alarms that are raised and cleared."""
