"""Trajectories: the optimiser, closed-loop RRT, Bézier turns and velocity profiles."""
