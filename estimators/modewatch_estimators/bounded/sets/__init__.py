"""Sets that are certain to hold the state, shared by `zonotope` and `set-membership`."""
