"""Model and fleet files, read into watches."""
