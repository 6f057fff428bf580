"""Fitting the models' parameters to public data."""
