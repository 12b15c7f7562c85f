"""From windows to findings: the one code path of replay, demo and worker."""
