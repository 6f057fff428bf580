"""Worst-case threat assessment by RRT-Reach, after Aoude, Luders, How and Pilutti."""
