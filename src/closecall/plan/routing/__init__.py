"""Shortest routes on grids and on the lane graph: grassfire, Dijkstra, A* and D* Lite."""
