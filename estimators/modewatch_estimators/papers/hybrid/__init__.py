"""The state of a machine whose mode is known, and whose modes need not be observable one by one."""
