"""Boxes, polygons and polylines."""
