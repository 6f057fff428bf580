"""Data-set access and metrics that tests and evaluations share. Run a module with `python -m`."""
