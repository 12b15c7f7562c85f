"""What `make docs` adds to the pages under docs/."""
