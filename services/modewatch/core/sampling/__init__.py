"""Put timed values on an even grid, by the same rules for a file and for a live source."""
