"""What all estimators share: the interface, state and its migrations, the registry and sensor health."""
