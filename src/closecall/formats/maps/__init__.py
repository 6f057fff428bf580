"""Readers of maps, one module for each format."""
