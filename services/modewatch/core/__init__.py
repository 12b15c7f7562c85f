"""What replay and the worker share: the monitor and its alarms. It knows no file format, socket or clock."""
