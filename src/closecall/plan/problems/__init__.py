"""Solves planning problems, in which the others' motion is given."""
