"""Parking by Hybrid A*."""
