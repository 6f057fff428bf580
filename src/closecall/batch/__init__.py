"""Many recordings at once: the scan."""
