"""What runs on files: recordings, fitting, checking, and the back-test with its report."""
