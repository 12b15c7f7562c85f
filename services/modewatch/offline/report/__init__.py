"""The back-test as one page that needs no network."""
