"""Readers of data sets and of simulators' output, one module for each format."""
