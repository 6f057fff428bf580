"""Paths among polygons: cell decomposition, potential fields, PRM and RRT."""
